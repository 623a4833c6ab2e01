"""Linear rows that approximate the total premium S(u) from outside, for LP and MILP solvers.

Money is in thousandths of the targets' total, so that a solver's absolute tolerances lie well
below any gap that is asked for.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy.sparse import csr_array

from tariffopt_formulations.arrays import Floats
from tariffopt_formulations.model import weighted_sum

UNIT = 1e3
_MOST_COLLECTED = 1e9


def state_total(model: Any, parts: int, band: tuple[float, float]) -> None:
    """``collected`` stands for S, within the band, and is at least the sum of its parts."""
    most = UNIT * min(band[1], _MOST_COLLECTED)
    model.collected = pyo.Var(bounds=(UNIT * band[0], most))
    model.part = pyo.Var(range(parts), bounds=(0.0, most))
    model.parts = pyo.Constraint(expr=model.collected >= sum(model.part.values()))
    model.cuts = pyo.ConstraintList()


def state_objective(model: Any, slope: float, linear: Floats, constant: float) -> None:
    """Minimise slope * collected + linear @ u + constant."""
    terms = weighted_sum(UNIT * linear, list(model.log_value.values()), UNIT * constant)
    model.objective = pyo.Objective(expr=slope * model.collected + terms)


def plane(model: Any, slopes: Floats, constant: float) -> Any:
    """constant + slopes @ u, in the model's unit of money."""
    return weighted_sum(UNIT * slopes, list(model.log_value.values()), UNIT * constant)


def add_tangents(model: Any, point: Floats, totals: Floats, gradients: csr_array) -> None:
    """part[b] >= S_b(point) + gradient_b @ (u - point): S_b is convex, so it lies above."""
    logs, constants = list(model.log_value.values()), totals - gradients @ point
    for at in np.flatnonzero(totals > 0).tolist():
        entries = slice(gradients.indptr[at], gradients.indptr[at + 1])
        used = [logs[column] for column in gradients.indices[entries].tolist()]
        tangent = weighted_sum(UNIT * gradients.data[entries], used, UNIT * constants[at])
        model.cuts.add(model.part[at] >= tangent)


def add_secant(model: Any, slopes: Floats, constant: float, least: float) -> None:
    """A plane that lies above S must reach the least total that is allowed."""
    model.cuts.add(plane(model, slopes, constant) >= UNIT * least)


def state_curvature(
    model: Any, point: Floats, total: float, gradient: Floats, root: Floats, knots: Floats
) -> None:
    """collected >= S(point) + gradient @ d + |root @ d|^2 / 2, where d = u - point.

    Each square is replaced by its tangents at 0 and at plus and minus ``knots``. A row of
    ``root @ d`` is a sum of bounded pieces, each priced at the slope of one tangent, so the
    squares cost one row each however many tangents they have.
    """
    scale = UNIT**0.5
    slopes = scale * np.concatenate([[0.0], knots])
    ends = np.concatenate([[0.0], (slopes[:-1] + slopes[1:]) / 2])
    # The last piece has no end but that of the log values themselves.
    widths = np.append(np.diff(ends), scale * 200 * abs(root).sum(axis=1).max(initial=1.0))
    lower = np.concatenate([-widths[:0:-1], [-widths[0]], np.zeros(len(knots))])
    upper = np.concatenate([np.zeros(len(knots)), [widths[0]], widths[1:]])
    prices = np.concatenate([-slopes[:0:-1], slopes])
    bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))

    block = model.curvature = pyo.Block()
    block.piece = pyo.Var(range(len(root)), range(len(prices)), bounds=lambda _, __, k: bounds[k])
    logs = list(model.log_value.values())
    block.squares = pyo.ConstraintList()
    for at, row in enumerate(scale * root):
        pieces = [block.piece[at, k] for k in range(len(prices))]
        coefficients = np.concatenate([row, -np.ones(len(pieces))])
        block.squares.add(weighted_sum(coefficients, logs + pieces) == float(row @ point))
    squares = weighted_sum(np.tile(prices, len(root)), list(block.piece.values()))
    tangent = plane(model, gradient, total - float(gradient @ point))
    block.total = pyo.Constraint(expr=model.collected >= tangent + squares)
