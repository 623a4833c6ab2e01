"""Pricing a file of policies, in batches."""

from pathlib import Path
from typing import NamedTuple

from tariffopt.errors import InputError
from tariffopt.output.files import replace_file
from tariffopt.reading import Table, csv_parts, read_batches
from tariffopt.reading.names import matches
from tariffopt.settings.data import FileFormat
from tariffopt.tariff import Tariff


class Priced(NamedTuple):
    policies: int
    total_premium: float
    warnings: tuple[str, ...]


def price_file(tariff: Tariff, policies: Path, out: Path, format: FileFormat) -> Priced:
    """Copy the policies to a CSV file with a ``premium`` column; all are priced, or none."""
    if out.suffix.lower() != ".csv":
        raise InputError(f"The priced policies are written as CSV; end {out} in .csv.")
    count, total = 0, 0.0
    warnings: dict[str, None] = {}
    expect = [source.column for factor in tariff.factors for source in factor.sources]
    with replace_file(out) as draft, draft.open("wb") as file:
        for batch in read_batches(policies, format, expect=expect):
            premium = tariff.price_table(batch)
            frame = batch.to_frame()
            frame.columns = _names_beside_premium(batch, warnings)
            file.writelines(csv_parts(frame.assign(premium=premium), header=not file.tell()))
            count, total = count + len(batch), total + float(premium.sum())
            warnings |= dict.fromkeys(batch.warnings)
    return Priced(count, total, tuple(warnings))


def _names_beside_premium(batch: Table, warnings: dict[str, None]) -> list[str]:
    """A column of today's premiums is kept, under a name that cannot be mistaken for ours."""
    names = list(batch.names)
    for at in matches("premium", names):
        old = new = names[at]
        while matches(new, names):
            new = f"previous_{new}"
        names[at] = new
        warnings[f'The column "{old}" of {batch.name} is kept as "{new}".'] = None
    return names
