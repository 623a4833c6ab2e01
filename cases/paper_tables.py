"""What the scripts that reproduce the papers have in common."""

from io import StringIO
from pathlib import Path

import pandas as pd

import tariffopt

AGE_BREAKS = [21, 26, 31, 41, 51, 61]


def class_premiums(study, portfolio, parameters, premiums):
    """Print each scenario's parameter and its 24 premiums beside the paper's, and return both."""
    classes = ["veh_age", "agecat"]
    paper = pd.read_csv(StringIO(premiums), sep=r"\s+", dtype=dict.fromkeys(classes, str))
    paper = paper.set_index(classes)
    ours = pd.DataFrame(index=paper.index, columns=paper.columns, dtype=float)
    for name, printed in parameters.items():
        result = study.scenario(name).run_portfolio(portfolio)
        cells = result.cells().set_index(classes)
        ours["pure"], ours[name] = cells["expected_loss"], cells["target"]
        print(f"{name:5} {result.loading:.6f}, printed {printed}")
    both = ours.compare(paper, keep_shape=True, keep_equal=True, result_names=("ours", "printed"))
    print(f"\n{both.round(2).to_string()}")
    return ours, paper


def motorcycle_claims():
    """The policies of dataOhlsson that have a cost, as the paper on EQRM selects them."""
    policies = pd.read_csv(Path(__file__).parent / "../../shared/data/dataOhlsson.csv.gz")
    return policies.query("agarald >= 17 and duration > 0 and skadkost > 0").eval(
        "weight = antskad"
    )


def cost_glm(factors):
    """That paper weights a policy's whole cost by its number of claims, as if it were their mean.

    With that number as the exposure too, the frequency is 1 and the tariff is the model of cost.
    """
    return tariffopt.Study(
        data={
            "exposure": "weight",
            "claim_count": "antskad",
            "claim_amount": "skadkost",
            "claim_amount_is": "average",
        },
        factors=factors,
        tariff={"objective": "closest"},
    )
