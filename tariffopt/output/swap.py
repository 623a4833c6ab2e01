"""A set of renames that happens whole, or is undone, even if the process is killed midway."""

import json
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tariffopt.output.files import write_durably

JOURNAL = ".tariffopt-journal"
Move = tuple[str, str]
"""Source and destination, relative to the folder. No destination exists when its turn comes."""


def move_all(folder: Path, moves: Sequence[Move]) -> None:
    """Make the moves in order. The journal lets ``undo_unfinished`` take them back."""
    with _signals_held():
        try:
            write_durably(folder / JOURNAL, json.dumps(moves).encode())
            for source, destination in moves:
                (folder / destination).parent.mkdir(parents=True, exist_ok=True)
                (folder / source).rename(folder / destination)
        except BaseException:
            undo_unfinished(folder)
            raise
        (folder / JOURNAL).unlink()


def undo_unfinished(folder: Path) -> None:
    """Take back the moves of a swap that did not end, last first."""
    journal = folder / JOURNAL
    if not journal.exists():
        return
    try:
        moves = json.loads(journal.read_bytes())
    except ValueError:
        moves = []  # The journal itself was cut short, so nothing had moved yet.
    inside = folder.resolve()
    for move in reversed(moves):
        source, destination = (folder / path for path in move)
        if not all(path.parent.resolve().is_relative_to(inside) for path in (source, destination)):
            continue
        if destination.is_file() and not source.exists():
            destination.rename(source)
    journal.unlink()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill until the moves are made."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (getattr(signal, name) for name in names)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for number in received[:1]:
            signal.raise_signal(number)
