import numpy as np
import pytest
from scipy import integrate

from tariffopt.premium.build import build_targets
from tariffopt.premium.shortfall import loss_distribution, shortfall
from tariffopt.settings.premium import PremiumSettings
from tests.premium.builders import Bare, Known, portfolio, simulate, targets_of

BOOK = portfolio(exposure=[40.0, 900.0, 300.0, 5000.0, 77.0], without=[(1, 0)])


def _judged(model, times=1.0, **keys):
    settings = PremiumSettings(loss_ratio=0.6, **keys)
    targets = build_targets(BOOK, model, settings, all_cells=True)
    return shortfall(BOOK, model, targets, times * targets.target, settings), targets


def test_probabilities_are_those_of_a_simulation():
    model, times = Known(fixed=20.0), np.array([1.3, 1.0, 1.0, 0.9, 0.97, 1.2])
    found, targets = _judged(model, times, principle="chance", by=["A"])
    covered = (0.6 * times * targets.target * targets.volume)[targets.cell_of]
    excess = simulate(model, BOOK, 400_000) - covered
    by_a = (excess @ (BOOK.codes[:, :1] == np.arange(3)) > 0).mean(axis=0)
    assert found.method == "exact"
    assert found.segments["A"].tolist() == ["0", "1", "2"]
    np.testing.assert_allclose(found.segments["probability"], by_a, atol=0.0025)
    assert found.overall == pytest.approx((excess.sum(axis=1) > 0).mean(), abs=0.002)


@pytest.mark.parametrize("volume", ["exposure", "policies"])
def test_the_targets_of_chance_fail_with_probability_epsilon(volume):
    found, _ = _judged(Known(), principle="chance", epsilon=0.03, volume=volume)
    assert len(found.segments) == 5
    np.testing.assert_allclose(found.segments["probability"], 0.03, rtol=1e-5)


def test_without_a_law_the_probability_is_labelled_as_a_bound():
    found, _ = _judged(Bare(), principle="chebyshev", epsilon=0.2)
    assert (found.method, found.worst) == ("chebyshev_bound", pytest.approx(0.2))
    assert _judged(Bare(), 0.1, principle="chebyshev")[0].overall == 1
    assert _judged(Known(), principle="chebyshev", epsilon=0.2)[0].worst < 0.1


def test_a_simulated_total_gives_its_own_probability():
    found, _ = _judged(Known(), total={"method": "bootstrap", "level": 0.99})
    assert found.simulated == pytest.approx(0.01, abs=2e-4)


@pytest.mark.parametrize(("shape", "exposure"), [((3, 2), 10.0), ((3, 2), 1e6), ((8, 8, 8), 0.3)])
def test_the_density_is_that_of_simulated_years(shape, exposure):
    model, book = Known(fixed=5.0, shape=shape), portfolio(shape, exposure)
    amounts, density = loss_distribution(book, model, targets_of(model, book))
    years = simulate(model, book, 10_000).sum(axis=1)
    below = integrate.cumulative_trapezoid(density, amounts, initial=0)
    levels = [0.05, 0.5, 0.95]
    np.testing.assert_allclose(
        np.interp(np.quantile(years, levels), amounts, below), levels, atol=0.015
    )


def test_the_density_comes_from_the_samples_if_there_are_any_and_else_needs_a_law():
    targets = targets_of(Bare(), total={"method": "bootstrap"})
    amounts, density = loss_distribution(portfolio(), Bare(), targets)
    assert integrate.trapezoid(density, amounts) == pytest.approx(1, abs=0.01)
    assert integrate.trapezoid(amounts * density, amounts) == pytest.approx(300_000, rel=0.01)
    assert loss_distribution(portfolio(), Bare(), targets_of(Bare())) is None
