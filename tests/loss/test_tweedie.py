"""Tweedie's GLM against statsmodels, and its likelihood against the compound law summed in full."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

from tests.loss.builders import (
    COLUMNS,
    cell_levels,
    dummies,
    estimated,
    fit,
    law_moments,
    reference_fit,
    simulate,
)


def compound(seed, policies, years, power=1.4, dispersion=60.0):
    rng, frame = np.random.default_rng(seed), simulate(seed, policies)
    frame["years"] *= years
    mean = 300.0 * frame.area.map({"A": 1, "B": 1.3, "C": 0.7, "D": 2})
    count = rng.poisson(frame.years * mean ** (2 - power) / (dispersion * (2 - power)))
    scale = dispersion * (power - 1) * mean ** (power - 1)
    return frame.assign(count=count, amount=rng.gamma(count * (2 - power) / (power - 1), scale))


def on_rows(frame, table, power, scale):
    family = sm.families.Tweedie(var_power=power, eql=True)
    return reference_fit(
        frame.amount / frame.years, dummies(frame, table), family, frame.years, scale
    )


def log_likelihood(frame, mean, power, dispersion, most_claims):
    claims = frame.years.to_numpy() * mean ** (2 - power) / (dispersion * (2 - power))
    scale = dispersion * (power - 1) * mean ** (power - 1) / frame.years.to_numpy()
    rate, count = (frame.amount / frame.years).to_numpy(), np.arange(1, most_claims)[:, None]
    paid = rate > 0
    terms = stats.poisson.logpmf(count, claims[paid])
    terms += stats.gamma.logpdf(rate[paid], count * (2 - power) / (power - 1), scale=scale[paid])
    return special.logsumexp(terms, axis=0).sum() - claims[~paid].sum()


def test_it_equals_statsmodels_on_the_rows():
    frame = compound(0, 5000, 1)
    portfolio, model = fit(frame, model="tweedie")
    found, table = model.parameters(), estimated(model, "tweedie")
    power, dispersion = found["tweedie_power"], found["tweedie_dispersion"]
    theirs = on_rows(frame, table, power, dispersion)
    np.testing.assert_allclose(table["estimate"], theirs.params, rtol=1e-7)
    np.testing.assert_allclose(table["standard_error"], theirs.bse, rtol=1e-7)
    pearson = on_rows(frame, table, power, "X2").scale
    assert found["tweedie_pearson_dispersion"] == pytest.approx(pearson)
    mean = theirs.predict(dummies(cell_levels(portfolio), table))
    moments = [mean, dispersion * mean**power]
    np.testing.assert_allclose(model.moments(portfolio.codes), moments, rtol=1e-7)
    np.testing.assert_allclose(law_moments(model.law(portfolio.codes)), moments, rtol=1e-7)


@pytest.mark.parametrize(("policies", "years", "most"), [(2000, 1, 40), (150, 600, 2000)])
def test_power_and_dispersion_maximise_the_likelihood(policies, years, most):
    frame = compound(1, policies, years)
    _, model = fit(frame, model="tweedie")
    found, table = model.parameters(), estimated(model, "tweedie")
    power, dispersion = found["tweedie_power"], found["tweedie_dispersion"]

    def at(shift, stretch):
        mean = on_rows(frame, table, power + shift, 1.0).fittedvalues
        return log_likelihood(frame, mean, power + shift, dispersion * stretch / 300**shift, most)

    best = at(0, 1)
    assert found["tweedie_log_likelihood"] == pytest.approx(best, rel=1e-9)
    assert all(at(*move) < best for move in [(0, 1.002), (0, 0.998), (0.002, 1), (-0.002, 1)])


@pytest.mark.parametrize(("power", "dispersion"), [(1.15, 400.0), (1.5, 50.0), (1.85, 15.0)])
def test_it_recovers_known_parameters(power, dispersion):
    _, model = fit(compound(2, 40_000, 1, power, dispersion), model="tweedie")
    assert model.parameters()["tweedie_power"] == pytest.approx(power, abs=0.01)
    assert model.parameters()["tweedie_dispersion"] == pytest.approx(dispersion, rel=0.06)
    assert model.warnings == ()


def test_a_given_power_is_kept():
    _, model = fit(compound(0, 2000, 1), model="tweedie", power=1.7)
    assert model.parameters()["tweedie_power"] == 1.7


def test_a_power_at_the_end_of_its_range_is_reported():
    frame = simulate(policies=400).assign(count=1, years=1.0)
    frame["amount"] = np.random.default_rng(0).lognormal(5, 1, 400)
    assert any("ran to 1.99" in warning for warning in fit(frame, model="tweedie")[1].warnings)


def test_open_claims_are_priced_like_the_paid_ones():
    frame = simulate()
    cost = frame["amount"].sum()
    frame.loc[::4, "amount"] = 0.0
    data = COLUMNS | {"claims_without_amount": "open"}
    for threshold in (None, 4000.0):
        _, model = fit(frame, data=data, model="tweedie", large_claim_threshold=threshold)
        assert model.parameters()["fitted_cost"] == pytest.approx(cost, rel=0.02)
        assert any("open claims, priced like the paid ones" in said for said in model.warnings)
