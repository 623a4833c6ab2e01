"""Reads the linear constraints of a Pyomo model into a sparse matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn
from scipy.sparse import csr_array

from tariffopt_formulations.arrays import Floats
from tariffopt_formulations.errors import ProblemError


@dataclass(frozen=True)
class Rows:
    """lower <= matrix @ x <= upper, one row for each of ``constraints``."""

    matrix: csr_array
    lower: Floats
    upper: Floats
    constraints: tuple[Any, ...]


def constraints_of(block: Any) -> list[Any]:
    """The active constraints of a block and of the blocks inside it."""
    return list(block.component_data_objects(pyo.Constraint, active=True))


def linear_rows(constraints: Iterable[Any], variables: Sequence[Any]) -> Rows:
    """The constraints as rows, with one column for each of ``variables``."""
    column = {id(variable): at for at, variable in enumerate(variables)}
    listed = tuple(constraints)
    starts, columns, entries = [0], list[int](), list[float]()
    lower, upper = np.full(len(listed), -np.inf), np.full(len(listed), np.inf)
    for row, constraint in enumerate(listed):
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = generate_standard_repn(body, quadratic=False)
        if not terms.is_linear():
            raise ProblemError(
                f'the constraint "{constraint.local_name}" is not linear in the logs of base '
                "premiums and multipliers. A product of values is a sum of their logs, and a "
                "ratio a difference."
            )
        try:
            columns.extend([column[id(variable)] for variable in terms.linear_vars])
        except KeyError:
            raise ProblemError(
                f'the constraint "{constraint.local_name}" uses a variable other than the logs '
                "of base premiums and multipliers."
            ) from None
        entries.extend(terms.linear_coefs)
        starts.append(len(columns))
        if low is not None:
            lower[row] = low - terms.constant
        if high is not None:
            upper[row] = high - terms.constant
    arrays = (np.array(entries, dtype=float), np.array(columns, dtype=np.int32), np.array(starts))
    return Rows(csr_array(arrays, shape=(len(listed), len(variables))), lower, upper, listed)
