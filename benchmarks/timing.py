"""What every benchmark returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """Seconds on the same work."""

    ours: float
    peer: float
    note: str = ""
    peak_bytes: int | None = None
    """Of a process that does only our part."""
