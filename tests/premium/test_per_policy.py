"""Principles that price one policy-year, and their top-down allocation."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate, stats

from tariffopt.errors import InputError
from tariffopt.loss.law import LossLaw
from tariffopt.loss.sizes import Gamma, InverseGaussian, WithExcess
from tariffopt.premium import wang
from tariffopt.premium.allocation import LevelSearch
from tests.premium.builders import (
    Bare,
    Known,
    Lognormal,
    compound,
    lattice_survival,
    portfolio,
    series_survival,
    targets_of,
)

BOOK = portfolio(exposure=[40.0, 900.0, 12.5, 300.0, 5000.0, 77.0])
TWO_PART = Known("bernoulli", scale=1.2, fixed=10.0)
PART = TWO_PART.law(BOOK.codes).parts[0]
CLAIM, COST = PART.frequency, stats.gamma(0.5, scale=2 * 1.2 * PART.size.mean)
MEAN, VARIANCE = TWO_PART.moments(BOOK.codes)
SEVERITY_LEVEL = 1 - 0.04 / CLAIM


@pytest.mark.parametrize(
    ("keys", "premium"),
    [
        ({"loading": 0.1}, 1.1 * MEAN),
        ({"principle": "standard_deviation", "loading": 0.1}, MEAN + 0.1 * np.sqrt(VARIANCE)),
        ({"principle": "value_at_risk", "loading": 0.96}, 10 + COST.ppf(SEVERITY_LEVEL)),
        ({"principle": "value_at_risk", "level": 0.96}, 10 + COST.ppf(SEVERITY_LEVEL)),
        (
            {"principle": "quantile_loading", "level": 0.96, "loading": 0.1},
            0.9 * MEAN + 0.1 * (10 + COST.ppf(SEVERITY_LEVEL)),
        ),
        ({"principle": "two_part_quantile", "level": 0.96}, 10 + CLAIM * COST.ppf(SEVERITY_LEVEL)),
        (
            {"principle": "two_part_quantile", "loading": 0.8, "same_severity_level": True},
            10 + CLAIM * COST.ppf(0.8),
        ),
    ],
)
def test_each_principle_is_its_formula(keys, premium):
    targets = targets_of(TWO_PART, BOOK, loss_ratio=0.5, **keys)
    np.testing.assert_allclose(targets.target, 2 * premium, rtol=1e-10)


def test_expectile_levels_are_mapped_from_quantile_levels():
    odds, cost = SEVERITY_LEVEL / (1 - SEVERITY_LEVEL), TWO_PART.fitted_cost(BOOK.codes)
    mapped = targets_of(TWO_PART, principle="expectile", loading=0.96)
    same = targets_of(TWO_PART, principle="expectile", loading=0.96, expectile_mapping="identity")
    np.testing.assert_allclose(mapped.target, cost * (1 + np.sqrt(odds)))
    np.testing.assert_allclose(same.target, cost * (1 + odds))
    assert "a dial" in mapped.warnings[0]


def test_value_at_risk_of_a_compound_poisson_loss():
    targets = targets_of(principle="value_at_risk", loading=0.99)
    size = Known().law(targets.codes).parts[0].size
    for cell, amount in enumerate(targets.target):
        beyond = series_survival(stats.poisson(CLAIM[cell]), size.take([cell]), amount)
        assert beyond == pytest.approx(0.01, rel=1e-5)


def test_wang_shifts_a_lognormal_by_its_sigma():
    law = LossLaw((compound("bernoulli", [1.0], Lognormal(np.array([100.0]), 0.8)),))
    added = wang.WangLoading(law, 1)
    assert added(0.5) == pytest.approx(100 * np.exp(0.32) * np.expm1(0.4), rel=1e-6)
    assert added.derivative(0.5) == pytest.approx(80 * np.exp(0.72), rel=1e-6)


@pytest.mark.parametrize("few_nodes", [False, True])
@pytest.mark.parametrize("count", ["poisson", "bernoulli"])
@pytest.mark.parametrize(
    ("family", "dispersion"), [(Gamma, 0.08), (Gamma, 40.0), (InverseGaussian, 2e-3)]
)
def test_wang_is_its_integral(monkeypatch, count, family, dispersion, few_nodes):
    if few_nodes:  # as in a portfolio of very many cells
        monkeypatch.setattr(wang, "_NODES", 12)
        monkeypatch.setattr(wang, "_WORK", 0)
    model = Known(count, size=family, dispersion=dispersion)
    size, claims = model.law(BOOK.codes[:1]).parts[0].size, getattr(stats, count)(0.1)
    amounts = np.geomspace(1e-3, 3e6, 120 if dispersion > 1 else 300)
    beyond = np.array([series_survival(claims, size, amount) for amount in amounts])
    for loading in (-0.2, 0.05, 1.0):
        change = stats.norm.cdf(stats.norm.ppf(beyond) + loading) - beyond
        added = integrate.trapezoid(amounts * change, np.log(amounts))
        found = targets_of(model, principle="wang", loading=loading).target[0]
        assert found - 100 == pytest.approx(added, rel=1e-4)


def test_wang_with_large_claims_and_components():
    size = WithExcess(Gamma(np.array([900.0]), 1.0), 0.01, np.geomspace(2e3, 2e5, 30).round(-1))
    parts = compound("poisson", [0.1], size), compound("poisson", [0.3], Gamma(np.ones(1) * 400, 1))
    _, beyond = lattice_survival(LossLaw(parts), np.ones(1), step=5.0, points=2**17)
    beyond = beyond[beyond > 1e-13]
    added = 5 * (stats.norm.cdf(stats.norm.ppf(beyond) + 0.2) - beyond).sum()
    assert wang.WangLoading(LossLaw(parts), 1)(0.2) == pytest.approx(added, rel=1e-2)


@pytest.mark.parametrize("model", [TWO_PART, Known(fixed=10.0)], ids=["two-part", "poisson"])
@pytest.mark.parametrize(
    ("principle", "times"),
    [
        ("expected_value", 1.1),
        ("standard_deviation", 1.1),
        ("wang", 1.1),
        ("quantile_loading", 1.1),
        ("two_part_quantile", 2.5),
        ("value_at_risk", 12.0),
        ("expectile", 3.0),
        ("chebyshev", 1.1),
        ("collective", 1.1),
    ],
)
def test_a_total_is_met_by_the_parameter_reported(model, principle, times):
    total = times * BOOK.exposure @ model.moments(BOOK.codes).mean
    solved = targets_of(model, BOOK, principle=principle, loss_ratio=0.7, total={"amount": total})
    assert 0.7 * solved.volume @ solved.target == pytest.approx(total, rel=1e-10)
    assert solved.risk_total.amount == total
    keys = {
        "chebyshev": {"epsilon": 1 / (1 + solved.loading**2)},
        "collective": {"epsilon": stats.norm.sf(solved.loading)},
    }.get(principle, {"loading": solved.loading})
    again = targets_of(model, BOOK, principle=principle, loss_ratio=0.7, **keys)
    np.testing.assert_allclose(again.target, solved.target, rtol=1e-7)


@pytest.mark.parametrize("total", [10.5, 13.0, 17.2, 21.999])
def test_a_total_between_steps_that_dip_blends_the_two_sides(total):
    tried = []

    def premium_at(level):
        tried.append(level)
        step = np.floor(20 * level)
        return np.array([step - 2 * (step == 12), 3.0 + step // 19])

    level, premium = LevelSearch(premium_at, np.ones(2), 1.0).solve("x", total)
    assert len(tried) == len(set(tried)) <= 40
    assert premium.sum() == pytest.approx(total, rel=1e-14)
    sides = premium_at(level - 2e-5).sum(), premium_at(level + 2e-5).sum()
    assert min(sides) <= total <= max(sides)


@pytest.mark.parametrize(
    ("principle", "amount", "reach"),
    [
        ("chebyshev", 1000.0, "totals above 1,087,401"),
        ("standard_deviation", 1000.0, r"totals above \d"),
        ("wang", 1e10, r"totals from [\d,.]+ to [\d,]+"),
        ("value_at_risk", 1.4e6, r"totals from [\d,.]+ to [\d,]+"),
        ("two_part_quantile", 1e5, r"totals from .* set premium.same_severity_level"),
    ],
)
def test_a_total_out_of_reach_gets_the_range(principle, amount, reach):
    with pytest.raises(InputError, match=reach):
        targets_of(
            Known(),
            portfolio(exposure=1000),
            principle=principle,
            total={"amount": amount},
        )


@pytest.mark.parametrize(
    "principle", ["value_at_risk", "quantile_loading", "two_part_quantile", "expectile"]
)
def test_a_level_at_the_probability_of_no_claim_is_refused(principle):
    with pytest.raises(InputError, match=r"no claim in \(A 0, B 0\), .* above 0.9\b"):
        targets_of(TWO_PART, principle=principle, level=0.9)


@dataclass(frozen=True)
class _WithoutVariance(Bare):
    def moments(self, codes):
        return super().moments(codes)._replace(variance=np.full(len(codes), np.nan))


def test_what_a_model_lacks_is_named():
    with pytest.raises(InputError, match='"wang" needs the distribution'):
        targets_of(Bare(), principle="wang")
    with pytest.raises(InputError, match='"chebyshev" needs the variance'):
        targets_of(_WithoutVariance(), principle="chebyshev")
    assert np.isnan(targets_of(_WithoutVariance()).variance).all()


def test_a_premium_that_is_not_positive_is_refused():
    with pytest.raises(InputError, match=r"no positive premium for \(A 0, B 0\)"):
        targets_of(principle="standard_deviation", loading=-0.2)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"loading": -0.1}, "10% less than the expected loss"),
        ({"loading": 3.0}, "4.0 times the expected loss"),
        ({"principle": "wang"}, "adds no loading"),
        ({"principle": "two_part_quantile", "loading": 0.96}, "1 of 6 cells below their expected"),
        ({"epsilon": 0.2, "by": ["A"]}, "does not use premium.epsilon, premium.by"),
    ],
)
def test_doubtful_settings_are_warned_of(keys, words):
    assert words in " ".join(targets_of(TWO_PART, **keys).warnings)
