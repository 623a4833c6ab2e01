"""Small portfolios and studies, and the command line, for tests of the whole."""

import importlib.util
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from tariffopt import Study
from tariffopt.cli.app import app

LEVELS = {"Zone": ["north", "south", "west"], "Age": ["1", "2", "3", "4"], "Use": ["home", "work"]}

STUDY = """
[data]
path = "policies.csv"
exposure = "Years"
claim_count = "Claims"
claim_amount = "Amount"
current_premium = "Today"

[factors]
Zone = {}
Age = {}
Use = {}

[tariff]
base = "Zone"
objective = "cheapest"
max_surcharge = 0.8
"""


def policies(seed=0, rows=1500):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({name: rng.choice(levels, rows) for name, levels in LEVELS.items()})
    risk = np.ones(rows)
    for name, levels in LEVELS.items():
        risk *= frame[name].map(dict(zip(levels, rng.lognormal(0, 0.35, len(levels)), strict=True)))
    years = rng.uniform(0.2, 1, rows).round(3)
    claims = rng.poisson(0.3 * years * risk)
    return frame.assign(
        Years=years,
        Claims=claims,
        Amount=rng.gamma(2 * claims, 500).round(2),
        Today=(300 * risk**0.5 * rng.uniform(0.95, 1.05, rows)).round(2),
    )


def policy_study(**tables):
    data = {"exposure": "Years", "claim_count": "Claims", "claim_amount": "Amount"}
    defaults = {
        "data": data | {"current_premium": "Today"},
        "factors": list(LEVELS),
        "tariff": {"base": "Zone", "objective": "cheapest", "max_surcharge": 0.8},
    }
    return Study(**defaults | tables)


def cells(seed=0):
    """Every combination once, with targets that are not multiplicative."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(itertools.product(*LEVELS.values()), columns=list(LEVELS))
    trend = 100 * (1 + 0.25 * frame["Age"].astype(int)) * np.where(frame["Use"] == "work", 1.3, 1)
    return frame.assign(
        Years=rng.uniform(1, 30, len(frame)),
        Mean=trend * rng.lognormal(0, 0.25, len(frame)),
        Today=trend * rng.uniform(0.9, 1.2, len(frame)),
    )


def cell_study(objective, rules=(), factors=None, solver="auto", **tariff):
    return Study(
        data={"exposure": "Years", "current_premium": "Today"},
        factors={name: {} for name in LEVELS} | (factors or {}),
        loss={"model": "given", "mean": "Mean"},
        tariff={"base": "Zone", "objective": objective, **tariff},
        rules=list(rules),
        solver={"name": solver},
    )


def write_study(folder, more=""):
    policies().to_csv(folder / "policies.csv", index=False)
    (folder / "study.toml").write_text(STUDY + more, encoding="utf-8")
    return folder / "study.toml"


def cli(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def stored(folder, name="result.json"):
    return json.loads((folder / name).read_text(encoding="utf-8"))


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def load_case(name):
    path = Path(__file__).parents[1] / "cases" / f"{name}.py"
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
