"""Gao and Yu (2023), Table 7: the Gini index of six premium methods against each other.

Agrees: both quantile methods are open to any other, by 10 to 12 points; the other four are within
1.3 standard errors of each other. Read as the paper reads it, every entry without TSPER and TSPQR
comes out within 0.01 of the printed one.

Does not: the paper takes policies with equal premiums in the order of the file, which adds about a
quarter of a point, and sets a full year's premium against the losses of part of a year. Without
both, the min-max choice is EVPP and not TSPER, in and out of sample, though not clearly.
"""

from pathlib import Path

import pandas as pd

import tariffopt

METHODS = ["EVPP", "SDPP", "TSQR", "TSPQR", "TSER", "TSPER"]
PRINTED = pd.DataFrame(
    [
        [0.00, 1.26, 0.04, 0.01, 1.28, 1.55],
        [-0.43, 0.00, 0.35, 0.29, 1.23, 1.55],
        [12.12, 12.08, 0.00, 4.82, 12.36, 12.33],
        [11.15, 11.18, -1.02, 0.00, 11.55, 11.58],
        [1.79, 2.00, -2.08, -2.04, 0.00, 2.36],
        [0.98, 1.06, -1.18, -1.18, -0.95, 0.00],
    ],
    index=METHODS,
    columns=METHODS,
)

study = tariffopt.Study.from_toml(Path(__file__).with_name("gao_yu.toml"))
policies = pd.read_csv(study.data.path, dtype=dict.fromkeys(study.factors, str))
classes, loss = policies[list(study.factors)], policies["claimcst0"]

# The paper compares each class's own premium, which is the target, rather than a tariff.
premiums = pd.DataFrame(
    {
        name: classes.merge(study.scenario(name).run(policies).cells(), how="left")["target"]
        for name in METHODS
    }
)
matrix = tariffopt.gini_matrix(loss, premiums, policies["exposure"])


def in_file_order(base, rival):
    """The index with ties broken by position, and every policy counted as a full year."""
    rank = (premiums[rival] / premiums[base]).rank(method="first")
    return tariffopt.gini_index(loss, rank * premiums[base], premiums[base]).gini * (base != rival)


as_the_paper = pd.DataFrame({r: {b: in_file_order(b, r) for b in METHODS} for r in METHODS})
validation = tariffopt.validate(study, policies)

if __name__ == "__main__":
    for title, table in {
        "Printed (rows: base; columns: competitor; in %)": PRINTED,
        "Ours, read as the paper does": 100 * as_the_paper,
        "Ours, with ties as one step and premiums earned over the exposure": 100 * matrix.gini,
        "Their standard errors (printed: 1.69 to 1.79)": 100 * matrix.standard_error,
    }.items():
        print(f"{title}\n{table.rename_axis(index=None, columns=None).round(2)}\n")
    print(f"Min-max choice: {matrix.choice} (printed: TSPER)\n")
    print(f"The six tariffs out of sample:\n{validation}")
