"""The grid of Branda's section 4.1, as ordered binary steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import pyomo.core as pyo

from tariffopt_formulations.level_rules import add_rows
from tariffopt_formulations.problem import Problem

_DUST = 1e-9


@dataclass(frozen=True)
class Ladder:
    """The positive values ``origin + k * step``; the whole number k is a rung."""

    origin: float
    step: float

    @classmethod
    def of(cls, problem: Problem, factor: int) -> Self | None:
        step = problem.factors[factor].step
        return None if step is None else cls(0.0 if factor == problem.base else 1.0, step)

    @property
    def lowest(self) -> int:
        return math.floor(-self.origin / self.step + _DUST) + 1

    def value(self, rung: int) -> float:
        """The value as a person writes it: 1.15, where binary arithmetic gives 1.1500000000000001."""
        return float(f"{self.origin + rung * self.step:.14g}")

    def log(self, rung: int) -> float:
        return math.log(self.value(rung))

    def nearest(self, value: float) -> int:
        return max(round((value - self.origin) / self.step), self.lowest)

    def below(self, log: float, dust: float = _DUST) -> int:
        """The highest rung at or under a log value; one less than ``lowest`` if there is none."""
        return max(math.floor((math.exp(log + dust) - self.origin) / self.step), self.lowest - 1)

    def above(self, log: float, dust: float = _DUST) -> int:
        """The lowest rung at or over a log value."""
        return max(math.ceil((math.exp(log - dust) - self.origin) / self.step), self.lowest)


def state_steps(
    block: Any, log_value: Any, ladder: Ladder, first: int, last: int, splits: Sequence[int]
) -> None:
    """Hold one level between two rungs, and out of the gap under each rung of ``splits``.

    ``reached[k]`` is 1 if the level is at rung k or higher, and 0 if at k - 1 or lower. With a
    split at every rung after the first this is the grid itself; with fewer, a relaxation.
    """
    block.reached = pyo.Var(splits, domain=pyo.Binary)
    reached = list(block.reached.values())
    add_rows(block, "order", [low >= high for low, high in pairwise(reached)])

    def height(rungs: Sequence[int]) -> Any:
        logs = [ladder.log(rung) for rung in rungs]
        rises = [high - low for low, high in pairwise(logs)]
        return logs[0] + sum(rise * step for rise, step in zip(rises, reached, strict=True))

    if len(splits) == last - first:
        block.value = pyo.Constraint(expr=log_value == height([first, *splits]))
    else:
        block.floor = pyo.Constraint(expr=log_value >= height([first, *splits]))
        block.ceiling = pyo.Constraint(expr=log_value <= height([k - 1 for k in splits] + [last]))
