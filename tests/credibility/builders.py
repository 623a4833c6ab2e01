"""Panels for the credibility tests."""

import numpy as np
import pandas as pd

from tariffopt.credibility import fit_credibility

MODELS = ("buhlmann_straub", "hachemeister", "quantile", "quantile_regression")


def panel(values, weights=1.0):
    """One row a group and period, from a matrix with one row a group."""
    values = np.asarray(values, float)
    group, period = np.indices(values.shape) + 1
    columns = {"g": group, "t": period, "y": values, "w": np.broadcast_to(weights, values.shape)}
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()})


def fit(frame, model="buhlmann_straub", **options):
    names = {"group": "g", "period": "t", "value": "y", "weight": "w"}
    return fit_credibility(frame, model=model, **names | options)


def premiums(frame, model="buhlmann_straub", **options):
    return fit(frame, model, **options).premiums["premium"].to_numpy()


def random_panel(seed, groups=12, periods=9):
    """Unbalanced, with gaps and unequal weights."""
    rng = np.random.default_rng(seed)
    weight = rng.lognormal(2, 0.8, (groups, periods))
    line = rng.normal(100, 20, (groups, 1)) + rng.normal(2, 2, (groups, 1)) * np.arange(periods)
    frame = panel(line + rng.normal(0, 20 / np.sqrt(weight)), weight)
    return frame[(rng.random(len(frame)) > 0.2) | (frame["g"] == 1)].reset_index(drop=True)
