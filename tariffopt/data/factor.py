"""A factor: its levels, and how a policy's values map to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Source:
    """One column of a factor. Its values become labels through bands, then groups."""

    column: str
    breaks: tuple[float, ...] = ()
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Factor:
    """A rating variable. A crossed factor joins its sources' labels with a colon."""

    name: str
    levels: tuple[str, ...]
    sources: tuple[Source, ...]
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Merges of crossed labels; a factor of one column keeps its groups in its source."""
    unseen: str | None = None
    reference: str | None = None
    rated: bool = True
    credibility: bool = False
