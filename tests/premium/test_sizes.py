import numpy as np
import pytest
from scipy import integrate, stats

from tariffopt.loss.sizes import Empirical, Gamma, InverseGaussian, WithExcess

MEANS = np.array([0.02, 900.0, 4e6])
LEVELS = np.tile([1e-6, 0.1, 0.5, 0.99, 1 - 1e-9], (3, 1))


@pytest.mark.parametrize("spread", [0.01, 1.0, 30.0])
@pytest.mark.parametrize("family", [Gamma, InverseGaussian])
def test_sizes_agree_with_scipy(family, spread):
    means = MEANS[:, None]
    if family is Gamma:
        size, known = Gamma(MEANS, spread), stats.gamma(1 / spread, scale=means * spread)
    else:
        size, known = family(MEANS, spread / MEANS), stats.invgauss(spread, scale=means / spread)
    amounts = size.quantile(LEVELS)
    np.testing.assert_allclose(known.sf(amounts), 1 - LEVELS, rtol=1e-8)
    np.testing.assert_allclose(size.survival(amounts), 1 - LEVELS, rtol=1e-8)
    np.testing.assert_allclose(size.moments(), np.squeeze(known.stats()), rtol=1e-12)
    np.testing.assert_allclose(size.take(np.array([2])).quantile(np.array([0.5])), amounts[2, 2])
    assert (size.survival(np.array([0.0, -5.0, 0.0])) == 1).all()


@pytest.mark.parametrize(
    "size",
    [
        Gamma(np.array([2.0]), 0.7),
        InverseGaussian(np.array([2.0]), 0.7),
        WithExcess(Gamma(np.array([2.0]), 0.5), 0.1, np.array([3.0, 11.0])),
    ],
)
def test_transform_and_moments_are_integrals_of_the_survival_function(size):
    amounts = np.linspace(0, 150, 300_001)
    beyond, s = size.survival(amounts[None, :])[0], np.array([0.3 + 2j, 1e-9 + 0j])
    expected = -s * integrate.simpson(np.exp(-s[:, None] * amounts) * beyond, x=amounts)
    np.testing.assert_allclose(size.transform(s)[0], expected, rtol=1e-6)
    mean, square = integrate.simpson([beyond, 2 * amounts * beyond], x=amounts)
    np.testing.assert_allclose(np.ravel(size.moments()), [mean, square - mean**2], rtol=1e-6)


def test_listed_amounts_have_steps():
    size = Empirical(np.array([30.0, 10.0, 20.0, 20.0]), 4)
    assert size.survival(np.array([9.0, 10.0, 20.0, 30.0])).tolist() == [1, 0.75, 0.25, 0]
    assert size.quantile(np.array([0.25, 0.26, 0.75, 1.0])).tolist() == [10, 20, 20, 30]
