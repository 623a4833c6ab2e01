"""Finds good tariffs on the grid quickly, by fixing one level at a time and solving an LP."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tariffopt_formulations.arrays import Floats
from tariffopt_formulations.grid import Anchor
from tariffopt_solvers.clock import Clock
from tariffopt_solvers.grid.space import Choice, Space
from tariffopt_solvers.master import Master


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

    def dive(self, kept: dict[int, int] | None = None) -> Choice | None:
        """Round every level that ``kept`` does not hold on a rung."""
        space, rungs = self._space, dict(kept or {})
        for at in space.ladders:
            self._hold(at, rungs.get(at))
        point = self._master.solve()
        for columns in space.anchors:
            if point is not None and not any(rungs.get(at) == 0 for at in columns):
                free = [at for at in columns if at not in rungs and space.first[at] == 0]
                point = self._best([(at, 0) for at in _lowest(free, point)], rungs)
        for at in self._order:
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
            if kept and (choice := self.dive(kept)):
                yield choice

    def _round(self, at: int, point: Floats, rungs: dict[int, int]) -> Floats | None:
        space, ladder = self._space, self._space.ladders[at]
        near = {ladder.below(point[at], 1e-7), ladder.above(point[at], 1e-7)}
        near = {min(max(rung, space.first[at]), space.last[at]) for rung in near}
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


def narrow(master: Master, space: Space, shares: Floats, clock: Clock) -> bool:
    """Close the rungs that no point of the master reaches. False if it has no point at all."""
    master.sync()
    levels = master.program.cells.levels

    def least(*terms: tuple[int, float]) -> float:
        cost = np.zeros(levels)
        for at, sign in terms:
            cost[at] += sign
        master.highs.set_cost(cost)
        point = master.solve(generate=False)
        return math.inf if point is None else float(cost @ point[:levels]) - 1e-6

    def close(at: int, low: float, high: float) -> None:
        ladder = space.ladders[at]
        space.first[at] = max(space.first[at], ladder.above(max(low, -700.0)))
        space.last[at] = min(
            space.last[at],
            ladder.below(min(max(high, 0.0 if isinstance(ladder, Anchor) else -700.0), 700.0)),
        )
        if space.first[at] <= space.last[at]:
            master.highs.set_bounds(at, *space.logs(at))

    for columns in space.anchors:
        # Some level is at 0, so the largest level is no higher than it can be above another.
        largest = max(columns, key=lambda at: shares[at])
        lowest = min(least((at, 1.0), (largest, -1.0)) for at in columns if space.first[at] == 0)
        if lowest == math.inf:
            return False
        close(largest, -math.inf, -lowest)
    for at in sorted(space.ladders, key=lambda at: -shares[at]):
        if clock.stopped or space.empty:
            break
        if space.first[at] < space.last[at]:
            low, high = least((at, 1.0)), -least((at, -1.0))
            if low > high:
                return False
            close(at, low, high)
    return not space.empty
