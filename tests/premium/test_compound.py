"""The accuracy that docs/principles.md states for compound quantiles."""

import numpy as np
import pytest
from scipy import stats

from tariffopt.loss.law import LossLaw
from tariffopt.loss.sizes import Empirical, Gamma, InverseGaussian, WithExcess
from tariffopt.premium.compound import tabulated, tails
from tariffopt.premium.compound.counts import Counts
from tariffopt.premium.compound.losses import Losses
from tests.premium.builders import Lognormal, compound, lattice_survival, series_survival

ONE = np.ones(1)
SIZES = [Gamma(1000 * ONE, d) for d in (0.001, 0.08, 3.0, 50.0)]
SIZES += [InverseGaussian(1000 * ONE, d) for d in (1e-4, 0.02)]
COUNTS = {
    "poisson": ("poisson", 1.0, lambda years: stats.poisson(0.1 * years)),
    "below 1": ("overdispersed_poisson", 0.9, lambda years: stats.binom(years, 0.1)),
    "above 1": ("negative_binomial", 1.5, lambda years: stats.nbinom(0.2 * years, 1 / 1.5)),
    "bernoulli": ("bernoulli", 1.0, lambda years: stats.binom(years, 0.1)),
}


@pytest.mark.parametrize("size", SIZES, ids=lambda s: f"{type(s).__name__}-{s.dispersion}")
@pytest.mark.parametrize("count", COUNTS)
def test_quantiles_match_the_series_for_any_exposure(count, size):
    kind, dispersion, count_law = COUNTS[count]
    law = LossLaw((compound(kind, [0.1], size, dispersion),))
    for years in (1, 2, 30, 1000, 1_000_000):
        losses = Losses(law, years * ONE)
        for tail in (0.05, 0.005, 1e-6):
            amount = tails.quantile(losses, tail * ONE)
            exact = series_survival(count_law(years), size, amount[0])
            assert exact == pytest.approx(tail, rel=1e-5) or amount < 1e-9 * losses.mean
            assert tails.survival(losses, amount) == pytest.approx(exact, rel=1e-5, abs=1e-9)


def test_tiny_and_vast_exposures():
    law = LossLaw((compound("poisson", [0.1] * 3, Gamma(np.full(3, 1000.0), 2.0)),))
    losses = Losses(law, np.array([1e-9, 0.37, 1e11]))
    amount = tails.quantile(losses, np.full(3, 0.01))
    assert amount[0] == 0
    fraction = series_survival(stats.poisson(0.037), law.parts[0].size, amount[1])
    assert fraction == pytest.approx(0.01, rel=1e-5)
    score = (amount[2] - losses.mean[2]) / np.sqrt(losses.variance[2])
    assert score == pytest.approx(stats.norm.isf(0.01), abs=1e-4)
    assert tails.survival(losses, np.array([-1.0, 0.0, 1.0])) == pytest.approx(
        [1, -np.expm1(-0.037), 1]
    )


def test_counts_keep_their_mean_and_variance_wherever_a_count_can():
    rng = np.random.default_rng(3)
    mean, dispersion = 10 ** rng.uniform(-3, 3, 5000), rng.uniform(0.5, 1.5, 5000)
    found_mean, found_variance = Counts.of(mean, dispersion * mean).moments()
    np.testing.assert_allclose(found_mean, mean, rtol=1e-9)
    np.testing.assert_allclose(found_variance, mean * np.maximum(dispersion, 1 - mean), rtol=1e-8)


def _mixed_parts(size):
    ordinary = Gamma(np.array([300.0, 500.0, 900.0]), 0.5)
    return (
        compound("poisson", [0.2, 0.1, 0.3], size),
        compound("poisson", [0.3, 0.2, 0.1], ordinary, scale=1.25),
    )


MEDIANS, EXCESSES = np.array([500.0, 800.0, 1500.0]), np.geomspace(500, 30_000, 40).round()
OTHER_SIZES = {
    "inverse Gaussian": (InverseGaussian(MEDIANS, 1e-3), 1e-5),
    "excess": (WithExcess(Gamma(MEDIANS, 0.8), 0.02, EXCESSES), 1e-4),
    "no transform": (Lognormal(MEDIANS, 0.9), 1e-4),
    "listed": (Empirical(EXCESSES, 3), 1e-3),
}


@pytest.mark.parametrize("years", [2.5, 60.0])
@pytest.mark.parametrize("name", OTHER_SIZES)
def test_a_segment_of_unlike_cells_and_parts_matches_a_fine_lattice(name, years):
    size, accuracy = OTHER_SIZES[name]
    law, volume = LossLaw(_mixed_parts(size), fixed=7.0), years * np.array([1, 0.3, 0.7])
    amounts, beyond = lattice_survival(law, volume, step=1.0, points=2**21 if years > 9 else 2**19)
    losses = Losses(law, volume, np.zeros(3, dtype=int))
    for tail in (0.1, 0.005):
        amount = tails.quantile(losses, tail * ONE)
        assert np.interp(amount, amounts, beyond) == pytest.approx(tail, rel=accuracy)


def test_the_coarsest_table_of_a_claim_size_is_within_one_per_cent(monkeypatch):
    monkeypatch.setattr(tabulated, "_ENTRIES", 1)
    law, volume = LossLaw(_mixed_parts(Lognormal(MEDIANS, 0.9))), np.full(3, 4.0)
    amounts, beyond = lattice_survival(law, volume, step=2.0, points=2**18)
    for tail in (0.1, 0.005):
        amount = tails.quantile(Losses(law, volume, np.zeros(3, dtype=int)), tail * ONE)
        assert np.interp(amount, amounts, beyond) == pytest.approx(tail, rel=1e-2)


def test_a_loss_with_steps_has_its_quantile_at_a_step():
    law = LossLaw((compound("poisson", [0.1], Empirical(np.array([1000.0]), 1)),))
    for years in (5, 40, 300):
        amount = tails.quantile(Losses(law, years * ONE), 0.1 * ONE)
        assert amount == pytest.approx(1000 * stats.poisson(0.1 * years).isf(0.1), rel=2e-3)


def test_a_single_claim_takes_its_own_quantile():
    size = Lognormal(np.array([700.0]), 1.5)
    losses = Losses(LossLaw((compound("bernoulli", [0.4], size, scale=2.0),)), 0.5 * ONE)
    assert tails.quantile(losses, 0.1 * ONE) == pytest.approx(1400, rel=1e-7)


def test_groups_do_not_affect_each_other():
    rng = np.random.default_rng(5)
    size = Gamma(rng.uniform(200, 9000, 3000), 2.0)
    law = LossLaw((compound("negative_binomial", rng.uniform(0.02, 0.3, 3000), size, 1.2),))
    volume, group = 10 ** rng.uniform(-2, 2, 3000), rng.permutation(np.arange(3000) ** 2 // 300_000)
    together = tails.quantile(Losses(law, volume, group), np.full(30, 0.1))
    for each in (0, 11, 29):
        cells = np.flatnonzero(group == each)
        alone = tails.quantile(Losses(law.take(cells), volume[cells], 0 * cells), 0.1 * ONE)
        assert alone == pytest.approx(together[each], rel=1e-8)
