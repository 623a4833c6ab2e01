"""Top-down allocation: the principle's parameter at which the premiums add up to the total."""

import math

import numpy as np

from tariffopt.arrays import Floats
from tariffopt.errors import InputError


def unreachable(
    principle: str, total: float, low: float, high: float, mend: str = ""
) -> InputError:
    reach = f"above {low:,.0f}" if math.isinf(high) else f"from {low:,.0f} to {high:,.0f}"
    return InputError(
        f'No parameter of "{principle}" gives premium.total, {total:,.0f}: it reaches totals '
        f"{reach}. {mend or 'Set a total in that range, or choose another principle.'}"
    )


def linear_loading(
    principle: str,
    mean: Floats,
    slope: Floats,
    volume: Floats,
    total: float,
    least: float = -np.inf,
) -> float:
    """The loading at which ``mean + loading * slope`` collects the total, and is positive."""
    expected, gain = float(volume @ mean), float(volume @ slope)
    rising, falling = slope > 0, slope < 0
    lowest = max(least, np.max(-mean[rising] / slope[rising], initial=-np.inf))
    highest = np.min(-mean[falling] / slope[falling], initial=np.inf)
    low, high = sorted(expected + gain * end if gain else expected for end in (lowest, highest))
    if not low < total < high:
        raise unreachable(principle, total, low, high)
    return (total - expected) / gain
