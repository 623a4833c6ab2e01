"""Simulated policies and a study of them."""

import numpy as np
import pandas as pd

from tariffopt import Study

AREAS = {"A": 1.0, "B": 1.5, "C": 2.2}
AGES = {"young": 2.5, "middle": 1.3, "old": 1.0}


def policies(rows=4000, seed=0):
    """Today's premium knows the area but not the age."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "Area": rng.choice(list(AREAS), rows),
            "Age": rng.choice(list(AGES), rows),
            "Year": rng.integers(2020, 2024, rows),
            "Exposure": rng.choice([0.25, 0.5, 1.0], rows),
        }
    )
    frequency = 0.12 * frame["Area"].map(AREAS) * frame["Age"].map(AGES)
    frame["Count"] = rng.poisson(frequency * frame["Exposure"])
    frame["Amount"] = rng.gamma(3.0 * frame["Count"], 300).round(2)
    return frame.assign(Premium=300 * frame["Area"].map(AREAS))


def study(overrides=None, **tables):
    columns = {"exposure": "Exposure", "claim_count": "Count", "claim_amount": "Amount"}
    plain = {
        "data": columns | {"period": "Year"},
        "factors": {"Area": {}, "Age": {}},
        "tariff": {"objective": "closest"},
    }
    return Study(**plain | tables).replace(overrides or {})
