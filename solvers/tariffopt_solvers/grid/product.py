"""Compact cover rows that the cells' own rows imply, and that make the MILP far tighter.

Where targets are multiplicative, every cell's cover row is tight at once, and rounding costs
something in each factor. Rows on single cells let an LP avoid that cost. On a set of levels whose
combinations are all listed, the same cover is one row a level, and those can be tightened.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tariffopt_formulations import Problem, Rule
from tariffopt_formulations.arrays import Floats, Ints
from tariffopt_formulations.level_rules import limit_extremes
from tariffopt_solvers.program import Program

_NEARLY_MULTIPLICATIVE = 0.02


@dataclass(frozen=True, eq=False)
class ProductCover(Rule):
    """For each combination of these levels, z is at least the sum of their effects."""

    effects: tuple[dict[int, float], ...]

    def state(self, block: Any, log_value: Any, problem: Problem) -> None:
        terms = [
            [log_value[f, level] - effect for level, effect in effects.items()]
            for f, effects in enumerate(self.effects)
        ]
        limit_extremes(block, "min", terms, upper=False, limit=0.0)


def with_product_cover(program: Program, x: Floats) -> Program:
    """The same program, with the implied rows if its lower limits are nearly multiplicative."""
    problem, edge = program.problem, program.polytope.edges.get(1.0)
    if edge is None or problem.log_effects is not None or not np.isfinite(edge).any():
        return program
    limited = np.flatnonzero(np.isfinite(edge))
    limited = limited[np.unique(problem.codes[limited], axis=0, return_index=True)[1]]
    cells = _complete(problem, limited, problem.split(program.cells.gradient(x)))
    logs, effects = edge[cells], []
    for column in problem.codes[cells].T:
        levels, position = np.unique(column, return_inverse=True)
        means = np.bincount(position, logs) / np.bincount(position)
        logs = logs - means[position]
        effects.append(dict(zip(levels.tolist(), means.tolist(), strict=True)))
    if np.ptp(logs) > _NEARLY_MULTIPLICATIVE or len(cells) < 4:
        return program
    effects[0] = {level: mean + float(logs.min()) for level, mean in effects[0].items()}
    name = "implied " + max((rule.name for rule in program.rules), key=len)
    return program.with_rules([*program.rules, ProductCover(name, tuple(effects))])


def _complete(problem: Problem, cells: Ints, shares: tuple[Floats, ...]) -> Ints:
    """Drop the levels that lack most combinations for their size, until none lacks any."""
    while True:
        codes = problem.codes[cells]
        counts = [np.bincount(codes[:, f], minlength=len(each)) for f, each in enumerate(shares)]
        sizes = [np.count_nonzero(count) for count in counts]
        combinations = np.prod(sizes, dtype=float)
        if combinations == len(cells):
            return cells
        scores = [
            np.where(count > 0, (1 - count * size / combinations) / (share + 1e-9), -1.0)
            * (size > 1)
            for count, size, share in zip(counts, sizes, shares, strict=True)
        ]
        f = int(np.argmax([score.max() for score in scores]))
        cells = cells[codes[:, f] != scores[f].argmax()]
