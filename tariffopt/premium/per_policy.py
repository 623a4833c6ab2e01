"""Principles that price a single policy-year, whatever else the portfolio holds."""

import numpy as np

from tariffopt.arrays import Floats
from tariffopt.premium.allocation import linear_loading
from tariffopt.premium.risks import Priced, Risks
from tariffopt.settings.premium import PremiumSettings


def _mean_plus(
    risks: Risks, slope: Floats, settings: PremiumSettings, total: float | None
) -> Priced:
    cells = risks.cells
    mean, slope = cells.average(risks.moments.mean), cells.average(slope)
    loading = settings.loading or 0.0
    if total is not None:
        loading = linear_loading(settings.principle, mean, slope, cells.rated_volume, total)
    return Priced(mean + loading * slope, loading)


def expected_value(risks: Risks, settings: PremiumSettings, total: float | None) -> Priced:
    """(1 + loading) x mean."""
    return _mean_plus(risks, risks.moments.mean, settings, total)


def standard_deviation(risks: Risks, settings: PremiumSettings, total: float | None) -> Priced:
    """Mean + loading x standard deviation."""
    return _mean_plus(risks, np.sqrt(risks.variance('"standard_deviation"')), settings, total)
