"""Simulated policy files of any size, for measuring how reading and fitting scale."""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

_ROWS_AT_A_TIME = 500_000
_AREAS = ["A", "B", "C", "D", "E", "F"]
_REGIONS = [f"R{number}" for number in range(11, 31)]
_BRANDS = [f"B{number}" for number in range(1, 11)]
_FUELS = ["Diesel", "Regular"]

DATA = {"exposure": "Exposure", "claim_count": "ClaimNb", "claim_amount": "Amount"}
"""The [data] table for these files, but for ``path``."""

FACTORS = {
    "Area": {},
    "Region": {},
    "Brand": {},
    "Fuel": {},
    "DrivAge": {"breaks": [21, 26, 31, 41, 51, 61, 71]},
    "VehAge": {"breaks": [1, 3, 6, 11, 16]},
}
"""The [factors] table for these files: 52 levels and up to 115,200 cells."""


def write_policies(path: str | Path, rows: int, seed: int = 1) -> Path:
    """Write a CSV file of motor policies with Poisson counts and gamma claims."""
    rng = np.random.default_rng(seed)
    with Path(path).open("wb") as file:
        for start in range(0, rows, _ROWS_AT_A_TIME):
            batch = _policies(rng, start, min(_ROWS_AT_A_TIME, rows - start))
            options = arrow_csv.WriteOptions(include_header=start == 0, quoting_style="none")
            arrow_csv.write_csv(batch, file, options)
    return Path(path)


def _policies(rng: np.random.Generator, start: int, rows: int) -> pa.Table:
    area, region, brand, fuel = (
        rng.integers(len(levels), size=rows) for levels in (_AREAS, _REGIONS, _BRANDS, _FUELS)
    )
    driver, vehicle = rng.integers(18, 86, rows), rng.integers(0, 21, rows)
    exposure = np.minimum(rng.integers(1, 150, rows), 100) / 100
    risk = 0.08 * area + 0.15 * np.sin(region) + 0.1 * fuel - 0.015 * vehicle + 12 / driver
    count = rng.poisson(0.06 * exposure * np.exp(risk))
    amount = rng.gamma(1.5 * count, 1200 * np.exp(0.03 * brand)).round(2)
    return pa.table(
        {
            "Policy": np.arange(start + 1, start + rows + 1),
            "Exposure": exposure,
            "ClaimNb": count,
            "Amount": amount,
            "Area": pa.array(_AREAS).take(area),
            "Region": pa.array(_REGIONS).take(region),
            "Brand": pa.array(_BRANDS).take(brand),
            "Fuel": pa.array(_FUELS).take(fuel),
            "DrivAge": driver,
            "VehAge": vehicle,
        }
    )


if __name__ == "__main__":
    write_policies(sys.argv[1], int(sys.argv[2]))
