"""Fitted models with the whole make-up of a premium, judged by simulating the final tariff."""

import numpy as np
import pytest

from tariffopt import Study
from tests.loss.builders import COLUMNS, simulate

YEARS, EPSILON, LOSS_RATIO = 40_000, 0.05, 0.7
COSTS = {"inflation": 0.1, "variable_cost": 0.2, "fixed_cost": 25.0}


def _counts(part, years, rng):
    mean, shape = years * part.frequency, (YEARS, len(years))
    if part.count == "bernoulli":
        return rng.binomial(years.astype(int), part.frequency, shape)
    if part.count == "poisson":
        return rng.poisson(mean, shape)
    spread = part.count_variance / part.frequency - 1
    return rng.poisson(rng.gamma(mean / spread, spread, shape))


def _claims(size, cell, number, rng):
    """The gamma and its listed excesses are drawn without the product's code."""
    if hasattr(size, "excesses"):
        large = rng.random(number) < size.probability[cell]
        return _claims(size.ordinary, cell, number, rng) + large * rng.choice(size.excesses, number)
    if hasattr(size, "amounts"):
        return rng.choice(size.amounts, number)
    if hasattr(size, "dispersion"):
        return rng.gamma(1 / size.dispersion, size.dispersion * size.mean[cell], number)
    amounts = np.geomspace(1, 1e6, 20_000)
    beyond = size.take(np.array([cell])).survival(amounts[None])[0]
    return amounts[np.searchsorted(-beyond, -rng.random(number)).clip(max=len(amounts) - 1)]


def _yearly_losses(law, years, rng):
    losses = np.tile(law.fixed * years, (YEARS, 1))
    for part in law.parts:
        for cell, counts in enumerate(_counts(part, years, rng).T):
            claims = _claims(part.size, cell, counts.sum(), rng)
            losses[:, cell] += part.scale * np.bincount(
                np.repeat(np.arange(YEARS), counts), claims, YEARS
            )
    return losses


@pytest.mark.parametrize(
    "loss",
    [
        {"frequency": "negative_binomial", "large_claim_threshold": 3000.0},
        {"model": "tweedie", "power": 1.4},
        {"model": "two_part", "large_claim_threshold": 3000.0},
        {"model": "two_part", "severity": "quantile_functions", "large_claim_threshold": 3000.0},
    ],
)
def test_the_cheapest_tariff_under_chance_keeps_its_promise(loss):
    promise = {"principle": "chance", "epsilon": EPSILON, "by": ["area"], "volume": "policies"}
    result = Study(
        data=COLUMNS,
        factors={"area": {}, "age": {}, "use": {"rated": False}},
        loss=loss | COSTS,
        premium=promise | {"loss_ratio": LOSS_RATIO},
        tariff={"base": "area", "objective": "cheapest"},
    ).run(simulate(policies=700, heterogeneity=1.0))
    codes, years = result.portfolio.codes, result.portfolio.policies
    losses = _yearly_losses(result.loss.law(codes), years, np.random.default_rng(1))
    assert losses.sum(axis=1).mean() == pytest.approx(result.expected_loss, rel=0.003)
    variance = result.targets.volume @ result.targets.variance
    assert losses.sum(axis=1).var() == pytest.approx(variance, rel=0.04)

    area = codes[:, :1] == np.arange(4)
    error = 4 * np.sqrt(EPSILON * (1 - EPSILON) / YEARS)
    at_target, in_tariff = (
        ((losses - LOSS_RATIO * years * premium[result.targets.cell_of]) @ area > 0).mean(axis=0)
        for premium in (result.targets.target, result.premium)
    )
    np.testing.assert_allclose(at_target, EPSILON, atol=error)
    assert in_tariff.max() <= EPSILON + error
    np.testing.assert_allclose(result.shortfall.segments["probability"], in_tariff, atol=error)
