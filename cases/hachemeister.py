"""Li Yang, "Estimating insurance premiums using credibility theory and quantiles": four credibility
models on Hachemeister's five states, and the experiment with outliers.

The two models of the mean agree with the paper. Its two quantile tables do not follow from the
method: docs/papers.md says why.
"""

from pathlib import Path

import pandas as pd

import tariffopt

PRINTED = {
    "buhlmann_straub": [2055.165, 1523.706, 1793.444, 1442.967, 1603.285],
    "hachemeister": [2436.75, 1650.53, 2073.30, 1507.07, 1759.40],
    "quantile": [1521.66, 1681.396, 1602.864, 1730.946, 1644.133],
    "quantile_regression": [2098.915, 1684.715, 1960.715, 1618.415, 1762.39],
}

wide = pd.read_csv(Path(__file__).parent / "../../shared/data/hachemeister.csv")
panel = pd.wide_to_long(wide, ["ratio", "weight"], i="state", j="quarter", sep=".").reset_index()


def premiums(model, outliers=0):
    """With the last quarter of the first few states raised to 100,000."""
    raised = (panel["quarter"] == 12) & (panel["state"] <= outliers)
    fit = tariffopt.fit_credibility(
        panel.assign(ratio=panel["ratio"].mask(raised, 100_000)),
        group="state",
        period="quarter",
        value="ratio",
        weight="weight",
        model=model,
    )
    return fit.premiums.set_index("group")["premium"].rename_axis("state")


if __name__ == "__main__":
    for model, printed in PRINTED.items():
        table = pd.DataFrame({"printed": printed, "ours": premiums(model)})
        table["one outlier"], table["three outliers"] = premiums(model, 1), premiums(model, 3)
        print(f"{model}\n{table.T.round(2)}\n")
