"""Buhlmann-Straub inside the GLM, against Ohlsson's iteration written out on the policy rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tariffopt.errors import InputError
from tests.loss.builders import cell_levels, fit, reference_fit

SHRUNK = {"region": {}, "town": {"credibility": True}}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def towns(seed, levels, policies, spread=0.1, models=1):
    """Towns within five regions, and car models across them, each with its own hidden risk."""
    rng = np.random.default_rng(seed)
    town, car = rng.integers(levels, size=policies), rng.integers(models, size=policies)
    risks = [rng.gamma(1 / spread, spread, count) for count in (levels, models, levels)]
    frequency = 0.2 * (1 + 0.2 * (town % 5)) * risks[0][town] * risks[1][car]
    size, count = 1000 * risks[2][town], rng.poisson(frequency)
    frame = pd.DataFrame({"region": town % 5, "town": town, "car": car, "years": 1.0})
    return frame.assign(count=count, amount=rng.gamma(2 * count, size / 2), truth=frequency * size)


def ohlsson(frame, response, weight, power, within=None):
    columns, level = np.eye(5)[frame.region], pd.factorize(frame.town, sort=True)[0]
    family, relativity = sm.families.Tweedie(var_power=power, eql=True), np.ones(level.max() + 1)
    for _ in range(150):
        offset, own = np.log(relativity[level]), weight * relativity[level] ** (power - 1)
        glm = reference_fit(response, columns, family, own, offset=offset)
        mean = np.exp(columns @ glm.params)
        y, w = np.asarray(response / mean), np.asarray(weight * mean ** (2 - power))
        total = np.bincount(level, w)
        average = np.bincount(level, w * y) / total
        sigma = within or w @ (y - average[level]) ** 2 / (len(y) - len(total))
        tau = total @ (average - np.average(y, weights=w)) ** 2 - (len(total) - 1) * sigma
        tau /= total.sum() - total @ total / total.sum()
        z = total / (total + sigma / tau)
        relativity, before = z * average + 1 - z, relativity
        if np.abs(relativity - before).max() < 1e-9:
            break
    return relativity, z, sigma, tau


@pytest.mark.parametrize(
    ("part", "loss"),
    [
        ("frequency", {}),
        ("frequency", {"frequency": "overdispersed_poisson"}),
        ("severity", {}),
        ("tweedie", {"model": "tweedie", "power": 1.5}),
    ],
)
def test_it_is_the_fixed_point_of_ohlssons_iteration(part, loss):
    frame = towns(0, 40, 2400, spread=0.2)
    _, model = fit(frame, SHRUNK, **loss)
    paid = frame[frame["count"] > 0]
    relativity, z, within, between = {
        "frequency": lambda: ohlsson(frame, frame["count"], frame.years, 1, None if loss else 1),
        "severity": lambda: ohlsson(paid, paid.amount / paid["count"], paid["count"], 2),
        "tweedie": lambda: ohlsson(frame, frame.amount, frame.years, 1.5),
    }[part]()
    table = model.coefficients().query("part == @part and factor == 'town'")
    np.testing.assert_allclose(np.exp(table["estimate"]), relativity, rtol=1e-6)
    np.testing.assert_allclose(table["credibility"], z, rtol=1e-6)
    assert model.parameters()[f"{part}_town_within_variance"] == pytest.approx(within, rel=1e-6)
    assert model.parameters()[f"{part}_town_between_variance"] == pytest.approx(between, rel=1e-6)


@pytest.mark.parametrize("loss", [{}, {"frequency": "negative_binomial"}, {"model": "tweedie"}])
def test_credibility_beats_the_plain_model_out_of_sample(loss):
    frame = towns(1, 400, 40_000)
    known, later = frame.iloc[:20_000], frame.iloc[20_000:]

    def deviance(factors):
        portfolio, model = fit(known, factors, **loss)
        cells = cell_levels(portfolio).astype(int).assign(mean=model.moments(portfolio.codes).mean)
        rows = later.merge(cells)
        assert len(rows) == len(later)
        return sm.families.Tweedie(var_power=1.5).deviance(rows.amount, rows["mean"])

    shrunk = deviance(SHRUNK)
    assert shrunk < 0.99 * deviance(["region", "town"])
    assert shrunk < 0.99 * deviance(["region"])


def test_several_factors_with_thousands_of_levels_recover_their_variances():
    frame = towns(2, 3000, 150_000, models=800)
    portfolio, model = fit(frame, SHRUNK | {"car": {"credibility": True}})
    found = model.parameters()
    for name in ("frequency_town", "frequency_car", "severity_town"):
        assert found[f"{name}_between_variance"] == pytest.approx(0.1, rel=0.25)
    assert found["severity_car_between_variance"] < 0.005
    assert found["fitted_cost"] == pytest.approx(frame.amount.sum(), rel=0.003)
    logs = sum(effect[portfolio.codes[:, at]] for at, effect in enumerate(model.log_effects()))
    np.testing.assert_allclose(np.exp(logs), model.moments(portfolio.codes).mean)


def test_levels_with_nearly_full_credibility_settle():
    frame = towns(3, 20, 2000, spread=0.3)
    frame[["years", "count", "amount"]] *= 1000
    portfolio, model = fit(frame, SHRUNK, severity_factors=[])
    plain = fit(frame, ["region", "town"], severity_factors=[])[1]
    np.testing.assert_allclose(
        model.moments(portfolio.codes).mean, plain.moments(portfolio.codes).mean, rtol=2e-3
    )


@pytest.mark.parametrize("seed", [2, 11, 26])
@pytest.mark.parametrize("loss", [{}, {"frequency": "negative_binomial"}, {"model": "tweedie"}])
def test_wild_levels_with_a_handful_of_claims_still_get_a_price(seed, loss):
    frame = towns(seed, 5 + seed, 20 + 15 * seed, spread=2, models=7)
    frame.loc[0, ["count", "amount"]] = 1, 500.0
    portfolio, model = fit(frame, SHRUNK | {"car": {"credibility": True}}, **loss)
    assert model.moments(portfolio.codes).mean.min() > 0
    assert 0.5 < model.parameters()["fitted_cost"] / frame.amount.sum() < 2


def test_levels_that_differ_only_by_chance_get_no_credibility():
    frame = pd.concat([towns(4, 5, 300).assign(town=copy) for copy in range(6)], ignore_index=True)
    portfolio, model = fit(frame, SHRUNK)
    without = fit(frame, ["region"])[1].moments(portfolio.codes[:, :1])
    np.testing.assert_allclose(model.moments(portfolio.codes), without)
    assert any("town gets no credibility in the frequency model" in w for w in model.warnings)


def test_a_link_that_does_not_multiply_is_refused():
    with pytest.raises(InputError, match=r'factors.town.credibility.*severity_link = "log"'):
        fit(towns(0, 20, 1000), SHRUNK, severity_link="inverse")
