"""A problem in the form that the algorithms work on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tariffopt_formulations import Problem, Rule
from tariffopt_formulations.arrays import Floats
from tariffopt_formulations.model import deviance_terms
from tariffopt_solvers.cells import Cells
from tariffopt_solvers.polytope import Polytope
from tariffopt_solvers.solution import Reach

ANY_TOTAL = (0.0, math.inf)
TOTAL_DUST = 2e-9
"""A total this near its band is inside it."""


class NumericalError(ArithmeticError):
    """An algorithm broke down. ``solve`` turns this into the status "failed"."""


@dataclass(frozen=True)
class Program:
    """Minimise slope * (S(u) - gain @ u) + constant over the polytope, with S(u) in the band.

    That is the total premium or the deviance, as a share of the targets' total.
    """

    problem: Problem
    rules: tuple[Rule, ...]
    polytope: Polytope
    slope: float
    gain: Floats
    constant: float
    band: tuple[float, float]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        polytope = Polytope.of(problem, problem.all_rules, Cells(problem))
        cheapest = cls(
            problem, problem.all_rules, polytope, 1.0, np.zeros(len(problem.places)), 0.0, ANY_TOTAL
        )
        if problem.objective == "cheapest":
            return cheapest
        gain, constant = deviance_terms(problem)
        band = (1.0 - problem.total_slack, 1.0 + problem.total_slack)
        return replace(cheapest, slope=2.0, gain=gain, constant=constant, band=band)

    @property
    def cells(self) -> Cells:
        return self.polytope.cells

    def with_rules(self, rules: Sequence[Rule]) -> Self:
        """The same objective under exactly these rules; full cover is not put back."""
        polytope = Polytope.of(self.problem, rules, self.cells)
        polytope.working += [
            (cell, sign)
            for cell, sign in self.polytope.working
            if sign in polytope.edges and polytope.edges[sign][cell] > -math.inf
        ]
        return replace(self, rules=tuple(rules), polytope=polytope)

    def within(self, lower: Floats, upper: Floats) -> Self:
        return replace(self, polytope=self.polytope.within(lower, upper))

    def without_grid(self) -> Self:
        band = self.band if self.band == ANY_TOTAL else (1.0, 1.0)
        return replace(self, problem=self.problem.continuous(), band=band)

    def cheapest(self) -> Self:
        """The least total under the same rules."""
        return replace(self, slope=1.0, gain=0 * self.gain, constant=0.0, band=ANY_TOTAL)

    def gained(self, x: Floats) -> float:
        return float(self.gain @ x[: len(self.gain)])

    def padded_gain(self) -> Floats:
        """The gain, with 0 for each extreme."""
        return np.append(self.gain, np.zeros(len(self.polytope.lower) - len(self.gain)))

    def objective(self, x: Floats) -> float:
        return self.slope * (self.cells.total(x) - self.gained(x)) + self.constant

    def start(self) -> Floats:
        """A tariff near the targets, whatever the rules: a few sweeps of marginal totals."""
        problem = self.problem
        wanted = self.gain if self.gain.any() else deviance_terms(problem)[0]
        u = np.zeros(self.cells.levels)
        u[problem.columns[problem.base]] = math.log(problem.total / problem.weights.sum())
        for columns in 2 * [problem.columns[f] for f in (problem.base, *problem.surcharged)]:
            has = self.cells.gradient(u)[columns]
            ratio = np.divide(wanted[columns], has, out=np.ones(len(has)), where=has > 0)
            u[columns] += np.log(np.maximum(ratio, 1e-2))
        for f in problem.surcharged:
            logs = u[problem.columns[f]]
            reference = problem.factors[f].reference
            self._shift(u, f, logs.min() if reference is None else logs[reference])
        return self.polytope.lift(u)

    def rebased(self, x: Floats) -> Floats:
        """The same premiums, with the cheapest level at 1 in each factor that is free to move."""
        problem, u = self.problem, x.copy()
        if not problem.factors[problem.base].step:
            for f in problem.floating:
                if not problem.factors[f].step:
                    self._shift(u, f, u[problem.columns[f]].min())
        return self.polytope.lift(u)

    def _shift(self, u: Floats, factor: int, amount: float) -> None:
        u[self.problem.columns[factor]] -= amount
        u[self.problem.columns[self.problem.base]] += amount


@dataclass(frozen=True)
class Outcome:
    """What an algorithm found. Objectives and totals are shares of the targets' total."""

    x: Floats | None
    """A point within the rules and the band."""
    bound: float
    """No such point has a lower objective; inf if there is proved to be none."""
    iterations: int = 0
    reach: Reach | None = None
    relaxed: Floats | None = None
    """The optimum of the convex form, which may collect too little or too much."""
    weight: float = 1.0
    """There, the multiplier of S."""

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf
