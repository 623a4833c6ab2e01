"""The four credibility models behind one call, with the checks that they share."""

from dataclasses import replace

import numpy as np

from tariffopt.credibility.level import buhlmann_straub, quantile
from tariffopt.credibility.panel import Estimate, Panel
from tariffopt.credibility.quantiles import interval_fits, periods_needed
from tariffopt.credibility.trend import hachemeister, quantile_regression
from tariffopt.errors import InputError, suggestion

MODELS = ("buhlmann_straub", "hachemeister", "quantile", "quantile_regression")
TREND_MODELS = ("hachemeister", "quantile_regression")
QUANTILE_MODELS = ("quantile", "quantile_regression")


def check_model(model: str, level: float) -> None:
    if model not in MODELS:
        raise InputError(f'There is no credibility model "{model}". {suggestion(model, MODELS)}')
    if not 0 < level < 1:
        raise InputError(f"level is {level:g}; it must lie between 0 and 1, such as 0.75 for 75%.")
    if level != 0.5 and model not in QUANTILE_MODELS:
        raise InputError(
            f"level is {level:g}, but {model} estimates a mean. Leave the level out, or use "
            "quantile or quantile_regression."
        )


def estimate(panel: Panel, model: str, level: float) -> Estimate:
    """Each group's premium for the next period."""
    empty = panel.periods == 0
    if np.count_nonzero(~empty) < 2:
        raise InputError(
            "Credibility weighs groups against each other, so it needs at least two with a "
            f"value and a positive weight; found {np.count_nonzero(~empty)}."
        )
    if model in QUANTILE_MODELS:
        found = _quantile_model(panel, model, level)
    else:
        found = hachemeister(panel) if model in TREND_MODELS else buhlmann_straub(panel)
    if not empty.any():
        return found
    warning = f"There is no experience for {panel.naming(empty)}: the collective premium applies."
    return replace(found, warnings=(warning, *found.warnings))


def _quantile_model(panel: Panel, model: str, level: float) -> Estimate:
    used_by_line = 2 * (model in TREND_MODELS)
    needed = periods_needed(level) + used_by_line
    enough = panel.periods >= needed
    if np.count_nonzero(enough) < 2:
        raise InputError(
            f"The {model} model at level {level:g} needs two groups with at least {needed} "
            f"periods; the two longest have {' and '.join(map(str, np.sort(panel.periods)[-2:]))}. "
            f"Use {'a level nearer 0.5, or ' * (level != 0.5)}buhlmann_straub."
        )
    warnings = []
    if (short := ~enough & (panel.periods > 0)).any():
        warnings.append(
            f"A quantile at level {level:g} needs {needed} periods in this model, so the "
            f"collective premium applies to {panel.naming(short)}."
        )
    if not all(interval_fits(n - used_by_line, level) for n in np.unique(panel.periods[enough])):
        warnings.append(
            f"Some groups have too few periods for a 95% interval around the quantile at level "
            f"{level:g}, so its variance, and with it the credibility, is rough."
        )
    if np.ptp(panel.weight) > 1e-9 * panel.weight.max():
        warnings.append(
            "A quantile model counts every period alike, whatever its weight: a small group "
            "is trusted as much as a large one."
        )
    fit = quantile_regression if model in TREND_MODELS else quantile
    found = fit(panel.only(enough), level)
    return replace(found, warnings=(*warnings, *found.warnings))
