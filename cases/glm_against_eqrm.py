"""GLM against EQRM on dataOhlsson: the RMSE of a policy's claim cost over five folds.

Agrees with "GLM and quantile regression models in a priori ratemaking", Tables 3 and 4: the GLM
has the lower RMSE, and single folds differ far more than the models do.

Does not: our figures are lower. The paper's folds are unknown, but none of 20 seeds comes near its
41,300 and 42,155, which lie above the standard deviation of the costs, the RMSE of no model at all.
That a mean wins is no surprise: squared error is least at the mean, and EQRM aims at a quantile.
"""

import pandas as pd

import tariffopt
from paper_tables import AGE_BREAKS, cost_glm, motorcycle_claims

PRINTED = {"GLM": 41_299.5, "EQRM": 42_154.7}
AGES = {"agarald": {"breaks": AGE_BREAKS}}

claims, glm = motorcycle_claims(), cost_glm(AGES)


def rmse_by_fold(seed):
    validation = tariffopt.validate(glm, claims, folds=5, seed=seed)
    fold, errors = validation.rows["fold"].to_numpy(), {}
    for number in range(1, 6):
        held = claims[fold == number]
        eqrm = tariffopt.fit_eqrm(
            claims[fold != number], amount="skadkost", factors=AGES, level=0.75
        )
        errors[number] = {
            "GLM": tariffopt.rmse(held["skadkost"], validation.premiums["study"][fold == number]),
            "EQRM": tariffopt.rmse(held["skadkost"], eqrm.predict(held)),
        }
    return pd.DataFrame.from_dict(errors, orient="index").rename_axis("fold")


folds = {seed: rmse_by_fold(seed) for seed in range(1, 21)}
by_seed = pd.DataFrame({seed: errors.mean() for seed, errors in folds.items()}).T

if __name__ == "__main__":
    summary = by_seed.agg(["min", "mean", "max"]).T.assign(printed=PRINTED)
    print(f"RMSE by fold, seed 1\n{folds[1].round()}\n")
    print(f"Its mean over the folds, across {len(folds)} seeds\n{summary.round()}\n")
    print(f"The GLM is better under {(by_seed['GLM'] < by_seed['EQRM']).sum()} of them.")
    print(f"The standard deviation of the {len(claims)} costs is {claims['skadkost'].std():,.0f}.")
