"""What the manual says that optimising is worth, against two ways of capping a GLM by hand."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from tariffopt import Study

pytestmark = pytest.mark.usefixtures("data_dir")


@pytest.mark.parametrize(
    ("flatten", "total", "deviance"),
    [(lambda m, x: np.minimum(m, 1 + x), 29_069_383, 456_403), (np.power, 24_199_033, 390_753)],
)
def test_capping_by_hand_costs_what_the_manual_says(cases_dir, flatten, total, deviance):
    result = Study.from_toml(cases_dir / "data_car.toml").run()
    cells = result.cells()
    glm = {name: result.glm_tariff[name] for name in ("agecat", "veh_age", "veh_body", "gender")}
    amount = brentq(lambda x: math.prod(flatten(m, x).max() for m in glm.values()) - 2, 0, 1)
    surcharge = math.prod(cells[n].map(flatten(m, amount)).astype(float) for n, m in glm.items())
    years, target, area = cells["exposure"], cells["target"], cells["area"]

    covering = surcharge * (target / surcharge).groupby(area).transform("max")
    assert years @ covering == pytest.approx(total, rel=1e-5)

    needed, collected = ((years * x).groupby(area).transform("sum") for x in (target, surcharge))
    balanced = surcharge * needed / collected
    assert 2 * years @ (target * np.log(target / balanced)) == pytest.approx(deviance, rel=1e-4)
