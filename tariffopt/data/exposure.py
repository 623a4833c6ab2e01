"""Notice exposure that is in the wrong unit, or was cut to whole numbers."""

from dataclasses import dataclass

import numpy as np

from tariffopt.arrays import Floats
from tariffopt.errors import InputError

UNITS_A_YEAR = {"years": 1.0, "months": 12.0, "days": 365.0}
_FEWEST_ROWS = 10


@dataclass
class ExposureProfile:
    """A few sums over the exposure column as it is written."""

    column: str
    unit: str
    rows: int = 0
    whole: int = 0
    zeros: int = 0
    near_365: int = 0
    up_to_366: int = 0
    largest: float = 0.0
    total: float = 0.0

    def add(self, values: Floats) -> None:
        values = values[values >= 0]
        self.rows += len(values)
        self.whole += int(np.count_nonzero(values == np.floor(values)))
        self.zeros += int(np.count_nonzero(values == 0))
        self.near_365 += int(np.count_nonzero((values >= 364) & (values <= 366)))
        self.up_to_366 += int(np.count_nonzero(values <= 366))
        self.largest = max(self.largest, float(values.max(initial=0)))
        self.total += float(values.sum())

    def check(self) -> None:
        """Refuse days read as years where nothing else explains the figures."""
        capped = self.up_to_366 >= 0.98 * self.rows and self.up_to_366 > self.near_365
        piled_up = self.near_365 >= max(3, 0.02 * self.rows)
        at_most_a_year = self.near_365 and self.largest <= 366 and self.whole == self.rows >= 50
        if self.unit != "days" and capped and (piled_up or at_most_a_year):
            raise InputError(
                f'The exposure "{self.column}" is in days, by the look of it: it runs up to 365, '
                f"which {self.near_365:,} row(s) reach. Read as {self.unit}, it would make every "
                'premium far too low. Set data.exposure_unit = "days".'
            )

    def doubt(self) -> str:
        """What may be wrong with the column, or nothing."""
        if self.rows < _FEWEST_ROWS or not self.largest:
            return ""
        start = f'The exposure "{self.column}" is read as {self.unit}, but'
        mean, all_whole = self.total / self.rows, self.whole == self.rows
        if self.unit != "years":
            if self.largest > (2 if self.unit == "months" else 13):
                return ""
            return f"{start} never exceeds {self.largest:g}. Check data.exposure_unit."
        if all_whole and self.largest == 12 and mean > 3:
            return (
                f'{start} runs from 1 to 12. If it is in months, set data.exposure_unit = "months".'
            )
        if mean > 30 and (self.near_365 == self.rows or self._ends_like_days):
            return (
                f"{start} averages {mean:,.0f} a row and ends at {self.largest:g}. If it is in "
                'days, set data.exposure_unit = "days".'
            )
        if all_whole and mean < 1.5 and self.zeros > 0.02 * self.rows:
            return (
                f'The exposure "{self.column}" holds only whole numbers, {self.zeros:,} of them 0. '
                "If fractions of a year were cut off or rounded, export it again with decimals."
            )
        return ""

    @property
    def _ends_like_days(self) -> bool:
        many_whole = self.whole == self.rows >= 1000 and 250 < self.largest < 4000
        return 340 <= self.largest <= 366 or (many_whole and self.near_365 > 0)
