"""Collect every usable row, for the studies that need more than cell sums."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tariffopt.arrays import Floats, Ints
from tariffopt.data.plan import ReadingPlan
from tariffopt.data.portfolio import Rows
from tariffopt.data.rejected import LARGEST_NUMBER
from tariffopt.data.screening import Batch
from tariffopt.errors import InputError


class PolicyRows:
    def __init__(self, plan: ReadingPlan) -> None:
        self._plan = plan
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)
        self._ids: list[pd.Series[str]] = []

    def add(self, batch: Batch, cell: Ints, period: Ints | None) -> None:
        data, usable = self._plan.data, batch.usable
        part = {"cell": cell, "exposure": batch.exposure[usable], "line": batch.table.lines[usable]}
        part |= {f"given {name}": batch.numbers[name][usable] for _, name in self._plan.given}
        if period is not None:
            part["period"] = period
        if data.current_premium is not None:
            premium = batch.table.parse_numbers(data.current_premium).values[usable]
            part["premium"] = np.where((premium > 0) & (premium < LARGEST_NUMBER), premium, np.nan)
        if data.policy_id is not None:
            self._ids.append(batch.policy_ids(data.policy_id))
        for name, array in part.items():
            self._parts[name].append(array)

    def rows(self, final_cell: Ints, final_period: Ints | None) -> Rows:
        arrays = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        return Rows(
            cell=final_cell[arrays["cell"]],
            exposure=arrays["exposure"],
            line=arrays["line"],
            period=None if final_period is None else final_period[arrays["period"]],
            current_premium=arrays.get("premium"),
            policy_id=pd.concat(self._ids, ignore_index=True) if self._ids else None,
            given={name: arrays[f"given {name}"] for _, name in self._plan.given},
        )


def premium_warnings(rows: Rows | None, column: str | None) -> Iterator[str]:
    if rows is None or rows.current_premium is None:
        return
    lacking = np.isnan(rows.current_premium)
    if lacking.all():
        raise InputError(f'data.current_premium: "{column}" holds no number above 0.')
    if lacking.any():
        yield (
            f'{lacking.sum():,} row(s) have no current premium: "{column}" is empty, not a number '
            f"or not above 0 (first on line {rows.line[lacking][0]}). They are priced, but left "
            "out of max_change and of comparisons with today's premiums."
        )
    sample = np.flatnonzero(~lacking)[:100_000]
    if _follows_exposure(rows.current_premium[sample], rows.exposure[sample]):
        yield (
            f'The current premium "{column}" rises in step with exposure, as an earned premium '
            "does. It must be the premium for a full year: divide it by the exposure."
        )


def _follows_exposure(premium: Floats, exposure: Floats) -> bool:
    x, y = np.log(exposure), np.log(premium)
    if len(x) < 30 or x.std() < 0.1 or y.std() < 0.05:
        return False
    return bool(np.cov(x, y)[0, 1] / x.var() > 0.7 and np.corrcoef(x, y)[0, 1] > 0.5)
