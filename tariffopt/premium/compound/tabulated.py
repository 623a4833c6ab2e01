"""A transform for claim sizes that have only a survival function and quantiles."""

from dataclasses import dataclass, replace

import numpy as np

from tariffopt.arrays import Floats, Ints
from tariffopt.loss.law import ClaimSize, Complexes

_ENTRIES = 20_000_000
_FEWEST_BINS, _MOST_BINS = 96, 2048
_CELLS_AT_ONCE = 4096


@dataclass(frozen=True)
class Histogram:
    """Each cell's probabilities on common bins of equal relative width, flat within a bin."""

    edges: Floats
    masses: Floats

    @classmethod
    def of(cls, size: ClaimSize, mean: Floats, variance: Floats) -> "Histogram":
        cells = len(mean)
        bins = int(np.clip(_ENTRIES // cells, _FEWEST_BINS, _MOST_BINS))
        edges = np.concatenate([[0.0], np.geomspace(*_range(size, mean, variance), bins)])
        masses = np.empty((cells, bins))
        for block in np.array_split(np.arange(cells), 1 + cells // _CELLS_AT_ONCE):
            beyond = size.take(block).survival(np.tile(edges[1:-1], (len(block), 1)))
            masses[block] = -np.diff(beyond, axis=1, prepend=1.0, append=0.0)
        # In a sum of many claims an error in the mean would outweigh all others.
        masses *= (mean / (masses @ (edges[1:] + edges[:-1]) / 2))[:, None]
        return cls(edges, masses)

    @property
    def error(self) -> float:
        """About the relative error that the bins leave in a smooth survival function."""
        return float(np.log(self.edges[-1] / self.edges[-2]) ** 2 / 4)

    def transform(self, s: Complexes) -> Complexes:
        start, width = self.edges[:-1, None] * s, np.diff(self.edges)[:, None] * s
        of_bins = -np.exp(-start) * np.expm1(-width) / width - 1
        return (self.masses @ of_bins.view(np.float64)).view(np.complex128)

    def take(self, cells: Ints) -> "Histogram":
        return replace(self, masses=self.masses[cells])


def _range(size: ClaimSize, mean: Floats, variance: Floats) -> tuple[float, float]:
    """Amounts between which nearly all claims lie, judged by the most extreme cells."""
    ranks = np.argsort([mean, -mean, -variance], axis=1)
    extreme = np.unique(ranks[:, :16])
    amounts = np.geomspace(1e-5 * mean.min(), 1e8 * mean.max(), 400)
    beyond = size.take(extreme).survival(np.tile(amounts, (len(extreme), 1)))
    first = np.count_nonzero(beyond.min(axis=0) > 1 - 1e-4) - 1
    last = np.count_nonzero(beyond.max(axis=0) > 1e-10) + 1
    return float(amounts[max(first, 0)]), float(amounts[min(last, len(amounts) - 1)])
