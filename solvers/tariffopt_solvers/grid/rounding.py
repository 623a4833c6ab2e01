"""Finds good tariffs on the grid quickly, by fixing one level at a time and solving an LP."""

import math
from collections.abc import Iterator, Sequence

from tariffopt_formulations.arrays import Floats
from tariffopt_formulations.grid import Anchor
from tariffopt_solvers.clock import Clock
from tariffopt_solvers.grid.space import Choice, Space
from tariffopt_solvers.master import Master

QUICK_LEVELS = 100
"""This many levels are rounded one by one even when time is up."""


class Rounding:
    """Each level goes to the rung above or below, whichever leaves the better LP."""

    def __init__(self, master: Master, space: Space, centre: Floats) -> None:
        self._master, self._space = master, space
        problem, shares = master.program.problem, master.program.cells.gradient(centre)
        self._centre = centre
        # Large levels first, base premiums last: what comes later makes up for what came before.
        self._order = sorted(
            space.ladders, key=lambda at: (problem.places[at][0] == problem.base, -shares[at])
        )
        self._factor = {at: problem.places[at][0] for at in space.ladders}
        master.sync()
        master.highs.set_cost(master.cost)

    def dive(
        self, clock: Clock, kept: dict[int, int] | None = None, *, insist: bool = False
    ) -> Choice | None:
        """Round every level that ``kept`` does not hold on a rung; ``insist`` even if late."""
        space, rungs = self._space, dict(kept or {})
        for at in space.ladders:
            self._hold(at, rungs.get(at))
        point = self._master.solve()
        for columns in space.anchors:
            if point is not None and not any(rungs.get(at) == 0 for at in columns):
                free = [at for at in columns if at not in rungs and space.first[at] == 0]
                point = self._best([(at, 0) for at in _lowest(free, point)], rungs)
        may_hurry = True
        for at in self._order:
            if point is not None and may_hurry and clock.stopped:
                may_hurry = False
                self._round_rest_down(point, rungs)
                if len(self._order) - len(rungs) > QUICK_LEVELS and not insist:
                    return None
            if point is not None and at not in rungs:
                point = self._round(at, point, rungs)
        return None if point is None else tuple(rungs[at] for at in space.ladders)

    def neighbours(self, best: Choice, clock: Clock) -> Iterator[Choice]:
        """Round again with one factor set free, then with two."""
        factors = sorted(set(self._factor.values()))
        base = self._master.program.problem.base
        pairs = [{f, g, base} for at, f in enumerate(factors) for g in factors[at:]]
        for freed in sorted(pairs, key=len):
            rungs = zip(self._space.ladders, best, strict=True)
            kept = {at: rung for at, rung in rungs if self._factor[at] not in freed}
            if clock.stopped:
                return
            if kept and (choice := self.dive(clock, kept)):
                yield choice

    def _round_rest_down(self, point: Floats, rungs: dict[int, int]) -> None:
        """With many levels left and no time, try one LP for them all. Down keeps cap and order."""
        space, base = self._space, self._master.program.problem.base
        rest = {
            at: rung
            for (at, ladder), rung in zip(space.ladders.items(), space.below(point), strict=True)
            if at not in rungs and self._factor[at] != base and not isinstance(ladder, Anchor)
        }
        if len(rest) <= QUICK_LEVELS:
            return
        for at, rung in rest.items():
            self._hold(at, rung)
        if self._master.solve() is not None:
            rungs.update(rest)
            return
        for at in rest:
            self._hold(at, None)

    def _round(self, at: int, point: Floats, rungs: dict[int, int]) -> Floats | None:
        space, ladder = self._space, self._space.ladders[at]
        near = {ladder.below(point[at], 1e-7), ladder.above(point[at], 1e-7)}
        near = {space.open_rung(at, rung) for rung in near}
        if isinstance(ladder, Anchor):
            near = {space.last[at]}
        rung = min(near)
        if len(near) == 1 and ladder.floor(rung) - 1e-7 <= point[at] <= ladder.ceiling(rung) + 1e-7:
            rungs[at] = rung
            self._hold(at, rung)
            return point
        return self._best([(at, rung) for rung in sorted(near)], rungs)

    def _best(self, options: Sequence[tuple[int, int]], rungs: dict[int, int]) -> Floats | None:
        """Try each column and rung, and keep the best."""
        best, least = None, math.inf
        for at, rung in options:
            self._hold(at, rung)
            point = self._master.solve()
            self._hold(at, None)
            if point is not None and self._master.objective(point) < least:
                best, least = (at, rung, point), self._master.objective(point)
        if best is None:
            return None
        at, rungs[at], point = best
        self._hold(at, rungs[at])
        return point

    def _hold(self, at: int, rung: int | None) -> None:
        ladder = self._space.ladders[at]
        logs = self._space.logs(at) if rung is None else (ladder.floor(rung), ladder.ceiling(rung))
        self._master.highs.set_bounds(at, *logs)


def _lowest(columns: list[int], point: Floats) -> list[int]:
    return sorted(columns, key=lambda at: point[at])[:2]
