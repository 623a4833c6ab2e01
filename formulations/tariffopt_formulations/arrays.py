"""Names for the array types of the models and the solvers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

Values = tuple[Floats, ...]
"""A tariff, one array a factor: money for the base factor, multipliers for the others."""
