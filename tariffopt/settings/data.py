"""The [data] and [factors] tables of a study."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from tariffopt.settings.base import Flag, Level, Number, Settings


class FileFormat(Settings):
    """How a file was saved. Each key is detected unless the file is ambiguous."""

    encoding: str | None = None
    """Text encoding, such as "cp1250"."""
    delimiter: str | None = None
    """The character between fields."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sheet: str | None = None
    """The workbook's sheet that holds the data."""
    header_row: int | None = Field(None, ge=1)
    """The line, counted from 1, that holds the column names."""


class ClaimsFile(FileFormat):
    """A table with one row a claim, joined to the policies."""

    path: Path | None = None
    """The file; left out when the claims are passed as a DataFrame."""
    key: str
    """The column that names the policy, in both tables."""
    amount: str
    """The column of claim amounts."""


class Range(Settings):
    """Numbers to keep, both ends included."""

    min: Number | None = None
    """The smallest value kept."""
    max: Number | None = None
    """The largest value kept."""


class DataSettings(FileFormat):
    """Where the policies are, and what their columns mean."""

    path: Path | None = None
    """A .csv, .csv.gz, .parquet or .xlsx file of policies, or of cells already summed."""
    exposure: str | None = None
    """The column of time on risk; left out, each row is one year."""
    exposure_unit: Literal["years", "months", "days"] = "years"
    """The unit of exposure; a year has 365 days."""
    claim_count: str | None = None
    """The column of claim counts."""
    claim_amount: str | None = None
    """The column of claim amounts."""
    claim_amount_is: Literal["total", "average"] = "total"
    """Whether the amount is the row's total or its average claim."""
    claims_without_amount: Literal["nil", "open"] = "nil"
    """A count with no amount: closed at no cost and not counted, or open and counted."""
    current_premium: str | None = None
    """The column of today's premiums, for a full year."""
    policy_id: str | None = None
    """The column by which messages and reports name a policy; left out, its line."""
    max_rejected: Number = Field(0.05, ge=0, le=1)
    """The share of rows, or of claim cost, that may be set aside."""
    claims: ClaimsFile | None = None
    """A separate claims file, from which counts and amounts both come."""
    keep: dict[str, Range | tuple[Level, ...]] = Field(default_factory=dict)
    """Use only rows whose column lies in this range or list."""
    period: str | None = None
    """The column of periods, such as accident years."""
    period_factors: dict[Level, Number] = Field(default_factory=dict)
    """Multipliers for each period's amounts, for trend and development."""


class FactorSettings(Settings):
    """How a column becomes a factor's levels."""

    columns: tuple[str, ...] | None = None
    """The column to read, if not the factor's name, or several to cross."""
    breaks: tuple[Number, ...] | None = None
    """Edges of bands, which are closed on the left."""
    bands: int | None = Field(None, ge=2)
    """This many bands of about equal exposure."""
    groups: dict[str, tuple[Level, ...]] = Field(default_factory=dict)
    """Levels to merge, under their new name."""
    order: tuple[Level, ...] | None = None
    """All levels in order; left out, they sort as numbers or naturally."""
    reference: Level | None = None
    """The level whose multiplier is 1; others may then be discounts."""
    unseen: Level | None = None
    """The level that prices values which the tariff has never seen."""
    rated: Flag = True
    """False: modelled only, and targets are averaged over it."""
    credibility: Flag = False
    """Shrink the levels by Buhlmann-Straub inside the GLM."""
    step: Number | None = Field(None, gt=0)
    """This factor's grid step, in place of the tariff's."""
