"""The bootstrap: each refit is a full fit, and totals have process and estimation variance."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tariffopt.loss.bootstrap import Refits
from tariffopt.loss.frequency import fit_frequency
from tariffopt.loss.regression import fit_glm
from tariffopt.loss.severity import fit_severity
from tariffopt.settings.loss import LossSettings
from tests.loss.builders import FACTORS, fit, read, simulate

FRAME = simulate(heterogeneity=1).assign(years=1.0)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def many_cells():
    rng, frame = np.random.default_rng(9), simulate(policies=20_000)
    frame = frame.assign(make=rng.integers(12, size=20_000), band=rng.integers(9, size=20_000))
    frame.loc[frame[frame["count"] == 1].index[:2], "make"] = 99
    return read(frame, [*FACTORS, "make", "band"])


def assert_refits_are_fits(glm, dispersion, totals):
    """To a hundredth of a standard error, wherever the replicate has claims in the thin level."""
    found = Refits(glm, dispersion, glm.data.codes).coefficients(totals)
    errors, compared = np.sqrt(dispersion * np.diag(glm.covariance())), 0
    for total, ours in zip(totals.T, found.T, strict=True):
        data, positions = replace(glm.data, total=total), range(len(glm.factors))
        alone = fit_glm("part", glm.factors, positions, data, glm.family, glm.link)
        if alone.separated is None:
            ours[0] += np.log(glm.unit / alone.unit)
            np.testing.assert_allclose(ours / errors, alone.coefficients / errors, atol=0.01)
            compared += 1
    assert compared >= 12


def test_frequency_refits_from_margins_equal_full_fits():
    portfolio, rng = many_cells(), np.random.default_rng(0)
    glm = fit_frequency(portfolio, portfolio.claims, LossSettings()).glm
    expected = glm.data.weight * glm.fitted()
    assert_refits_are_fits(glm, 1.0, rng.poisson(expected[:, None], (len(expected), 24)) * 1.0)


@pytest.mark.parametrize("law", ["gamma", "inverse_gaussian"])
def test_severity_refits_equal_full_fits(law):
    portfolio, rng = many_cells(), np.random.default_rng(0)
    severity = fit_severity(portfolio, portfolio.claims, LossSettings(), law)
    mean = np.repeat(severity.glm.fitted()[:, None], 16, axis=1)
    totals = severity.draw_sums(severity.glm.data.weight[:, None], mean, rng)
    assert_refits_are_fits(severity.glm, severity.dispersion, totals)


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize(
    "loss",
    [
        {},
        {"frequency": "overdispersed_poisson", "severity": "inverse_gaussian"},
        {"frequency": "negative_binomial"},
        {"frequency_link": "sqrt", "severity_link": "inverse"},
        {"model": "tweedie"},
        {"large_claim_threshold": 2500.0},
    ],
)
def test_totals_add_estimation_variance_to_process_variance(loss, years):
    """A total estimated from one year and scaled to t years has t**2 times a year's variance."""
    portfolio, model = fit(FRAME, **loss)
    mean, variance = portfolio.exposure @ np.transpose(model.moments(portfolio.codes))
    totals = model.bootstrap_totals(years * portfolio.exposure, 4000, np.random.default_rng(1))
    assert totals.mean() == pytest.approx(years * mean, abs=4 * totals.std() / np.sqrt(4000))
    assert totals.std() == pytest.approx(np.sqrt((years + years**2) * variance), rel=0.04)


@pytest.mark.parametrize("loss", [{}, {"model": "tweedie"}])
@pytest.mark.parametrize("reference", ["A", "thin"])
def test_replicates_in_which_a_level_has_no_claims_are_survived(loss, reference):
    thin = FRAME.head(4).assign(area="thin", count=[1, 0, 0, 0], amount=[900.0, 0, 0, 0])
    frame = pd.concat([FRAME, thin], ignore_index=True)
    portfolio, model = fit(frame, {"area": {"reference": reference}, "age": {}}, **loss)
    only_thin = portfolio.exposure * (portfolio.codes[:, 0] == 4)
    for volume in (portfolio.exposure, 1000 * only_thin):
        totals = model.bootstrap_totals(volume, 1500, np.random.default_rng(0))
        mean = volume @ model.moments(portfolio.codes).mean
        assert totals.mean() == pytest.approx(mean, abs=4 * totals.std() / np.sqrt(1500))
    assert 0.2 < np.mean(totals < 0.01 * mean) < 0.6


def test_the_same_generator_gives_the_same_totals():
    portfolio, model = fit(FRAME, {"area": {"credibility": True}, "age": {}})
    one, other = (
        model.bootstrap_totals(portfolio.exposure, 50, np.random.default_rng(7)) for _ in range(2)
    )
    np.testing.assert_array_equal(one, other)
    assert len(set(one)) == 50
