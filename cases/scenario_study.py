"""What a cap, a grid step and a principle cost on dataCar: python cases/scenario_study.py [DIR]

With DIR, every scenario's sheets and one report on them all are written there.
"""

import sys
from pathlib import Path

from tariffopt import Study

study = Study.from_toml(
    Path(__file__).with_name("data_car.toml"),
    set={
        "tariff.objective": "closest",
        "premium.total": {"method": "normal", "level": 0.995},
        "sweep": {
            "tariff.max_surcharge": [0.5, 1.0, 2.0, 4.0],
            "tariff.step": [None, 0.05, 0.1],
            "premium.principle": ["expected_value", "standard_deviation"],
        },
    },
)

if __name__ == "__main__":
    table = study.run_scenarios(out=sys.argv[1] if sys.argv[1:] else None, jobs=2)
    print("Deviance from the targets, by cap (rows), principle and step (NaN: no grid)")
    deviance = table.pivot(
        index="tariff.max_surcharge",
        columns=["premium.principle", "tariff.step"],
        values="objective",
    )
    print(deviance.sort_index(axis=1).to_string(float_format="{:,.0f}".format))
