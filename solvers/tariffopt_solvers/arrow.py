"""Linear systems with a factor of many levels.

No cell has two levels of one factor, so that factor's own block is diagonal, or banded where rules
link neighbours. Only what is left after eliminating it is dense.
"""

from typing import Any

import numpy as np
from scipy.sparse import block_array, eye_array
from scipy.sparse.linalg import splu

from tariffopt_formulations.arrays import Floats, Mask
from tariffopt_solvers.program import NumericalError

_WIDE = 50


def solve_arrow(matrix: Any, rows: Any, vector: Floats, large: Mask) -> Floats:
    """Solve (matrix + rows' rows) x = vector; ``large`` marks the large factor's columns."""
    # A user's rule over a whole factor would fill its block, so it gets an unknown of its own.
    is_wide = np.diff(rows.indptr) > _WIDE
    wide, narrow, extra = rows[is_wide], rows[~is_wide], int(is_wide.sum())
    matrix = matrix + narrow.T @ narrow
    if extra:
        matrix = block_array([[matrix, wide.T], [wide, -eye_array(extra)]])
    try:
        solution = _eliminate(matrix.tocsr(), np.pad(vector, (0, extra)), np.pad(large, (0, extra)))
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise NumericalError("a Newton step met a matrix that it cannot factorise") from error
    return solution[: len(vector)]


def _eliminate(matrix: Any, vector: Floats, first: Mask) -> Floats:
    upper, lower = matrix[first], matrix[~first]
    border = lower[:, first]
    sides = np.vstack([border.toarray(), vector[first]]).T
    solved = splu(upper[:, first].T, diag_pivot_thresh=0.0).solve(sides) if first.any() else sides
    taken = border @ solved
    rest = np.linalg.solve(
        lower[:, ~first].toarray() - taken[:, :-1], vector[~first] - taken[:, -1]
    )
    solution = np.empty(len(vector))
    solution[first], solution[~first] = solved[:, -1] - solved[:, :-1] @ rest, rest
    return solution
