"""Branda's (2014) Tables 3 and 4, ours beside the printed values: python cases/branda.py [solver]

The paper's data are not public, so its Table 2 supplies each cell's mean and variance.
"""

import sys

import numpy as np
import pandas as pd

from tariffopt import Study

LEVELS = {"group": 5, "region": 4, "age": 3, "gender": 2}
LOG_FREQUENCY = {
    "group": [-3.446, -3.293, -3.181, -3.126, -3.019],
    "region": [0.387, 0.377, 0.103, 0],
    "age": [0.409, 0.322, 0],
    "gender": [0.172, 0],
}
# By tariff group, the log by region, and the variance as the paper's tables need it.
SEVERITY = {
    3: ([30058, 31625, 34252, 37428, 44547], [0.209, 0.110, 0.066, 0], lambda x: 12.628 * x**2),
    4: ([30095, 31645, 34310, 37438, 44593], [0.208, 0.109, 0.064, 0], lambda x: 0.0016 * x**3),
}
COLUMNS = {"EV": ("expected_value", 60)} | {
    f"{name} {thousands}": (principle, thousands)
    for name, principle in (("individual", "chebyshev"), ("collective", "collective"))
    for thousands in (60, 300, 600)
}
# One row a level; one column for each of COLUMNS. Base premiums, then surcharges.
PRINTED = {
    3: [
        [2590, 6962, 4546, 3973, 2768, 2670, 2646],
        [3177, 8139, 5396, 4746, 3353, 3256, 3233],
        [3848, 9531, 6389, 5645, 4023, 3926, 3903],
        [4445, 10830, 7300, 6464, 4620, 4523, 4500],
        [5885, 13901, 9470, 8420, 6061, 5964, 5941],
        [0.277, 0.374, 0.354, 0.347, 0.418, 0.197, 0.220],
        [0.146, 0.236, 0.217, 0.211, 0.282, 0.077, 0.097],
        [0] * 7,
        [0] * 7,
        [0.318, 0.295, 0.292, 0.289, 0.203, 0.415, 0.386],
        [0.209, 0.220, 0.208, 0.200, 0.110, 0.301, 0.274],
        [0] * 7,
        [0.188, 0.124, 0.144, 0.151, 0.173, 0.181, 0.183],
        [0] * 7,
    ],
    4: [
        [2590, 11883, 6748, 5531, 3030, 2788, 2730],
        [3176, 13987, 8011, 6594, 3589, 3361, 3307],
        [3850, 16753, 9621, 7931, 4250, 4029, 3977],
        [4441, 19555, 11200, 9220, 4841, 4620, 4568],
        [5885, 26594, 15146, 12434, 6285, 6064, 6011],
        [0.534, 0.449, 0.465, 0.473, 0.420, 0.476, 0.491],
        [0.376, 0.257, 0.280, 0.292, 0.288, 0.331, 0.343],
        [0] * 7,
        [0] * 7,
        [0.098, 0.244, 0.214, 0.198, 0.215, 0.155, 0.139],
        [0.007, 0.180, 0.143, 0.124, 0.125, 0.063, 0.047],
        [0] * 7,
        [0.188, 0.109, 0.125, 0.133, 0.159, 0.174, 0.178],
        [0] * 7,
    ],
}


def cells(table, policies):
    """The 120 cells, of equal exposure."""
    index = pd.MultiIndex.from_product([range(1, n + 1) for n in LEVELS.values()], names=LEVELS)
    frame = index.to_frame(index=False)
    by_group, by_region, size_variance = SEVERITY[table]
    count = np.exp(sum(np.take(terms, frame[name] - 1) for name, terms in LOG_FREQUENCY.items()))
    size = np.take(by_group, frame.group - 1) * np.exp(np.take(by_region, frame.region - 1))
    variance = count * size_variance(size) + size**2 * 0.624 * count
    return frame.assign(exposure=policies / len(frame), mean=count * size, variance=variance)


def solve(table, column, solver="auto"):
    principle, thousands = COLUMNS[column]
    sharing = {"weights": "equal"} if principle == "collective" else {}
    study = Study(
        data={"exposure": "exposure"},
        factors=list(LEVELS),
        loss={"model": "given", "mean": "mean", "variance": "variance"},
        premium={"principle": principle, "epsilon": 0.1, "loss_ratio": 0.6, **sharing},
        tariff={"base": "group", "objective": "cheapest", "max_surcharge": 1.0},
        solver={"name": solver},
    )
    return study.run(cells(table, 1000 * thousands))


def beside_printed(table, column, result):
    """Base premiums and surcharges, by factor and level."""
    rates = result.tariff.table().set_index(["factor", "level"])["value"]
    ours = rates - (rates.index.get_level_values("factor") != "group")
    printed = pd.DataFrame(PRINTED[table], rates.index, list(COLUMNS))[column]
    return pd.DataFrame({"ours": ours, "printed": printed})


if __name__ == "__main__":
    for table in PRINTED:
        columns = {c: beside_printed(table, c, solve(table, c, *sys.argv[1:])) for c in COLUMNS}
        print(f"\nTable {table}")
        print(pd.concat(columns, axis=1).to_string(float_format=lambda x: f"{x:.{3 * (x < 2)}f}"))
    print("\nThe printed surcharges of Table 3 are not optimal; docs/papers.md has the details.")
