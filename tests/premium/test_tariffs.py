"""What a principle promises still holds in the optimised tariff."""

import numpy as np
import pytest

from tariffopt import Study
from tests.premium.builders import Known, portfolio, simulate

BOOK = portfolio(exposure=[40.0, 900.0, 12.5, 300.0, 5000.0, 77.0])


def _run(objective, **premium):
    study = Study(
        data={"claim_count": "count", "claim_amount": "cost"},
        factors={"A": {}, "B": {}},
        premium={"loss_ratio": 0.7} | premium,
        tariff={"base": "A", "objective": objective, "max_surcharge": 0.3},
    )
    result = study.run_portfolio(BOOK, loss=Known())
    return result, BOOK.exposure * result.tariff.premiums(BOOK.codes)


@pytest.mark.parametrize("by", [None, ["A"]])
def test_the_cheapest_tariff_fails_at_most_epsilon_of_the_time(by):
    result, collected = _run("cheapest", principle="chance", epsilon=0.05, by=by)
    segment, years = np.arange(6) if by is None else BOOK.codes[:, 0], 400_000
    excess = simulate(Known(), BOOK, years) - 0.7 * collected
    failed = (excess @ (segment[:, None] == np.unique(segment)) > 0).mean(axis=0)
    error = 4 * np.sqrt(0.05 * 0.95 / years)
    assert failed.max() <= 0.05 + error
    np.testing.assert_allclose(result.shortfall.segments["probability"], failed, atol=error)


@pytest.mark.parametrize("principle", ["wang", "standard_deviation", "collective"])
def test_the_closest_tariff_collects_the_total(principle):
    result, collected = _run("closest", principle=principle, total={"method": "normal"})
    assert 0.7 * collected.sum() == pytest.approx(result.risk_total, rel=1e-8)
    assert 0.005 < result.shortfall.overall < 0.007  # the true loss is skewed to the right
