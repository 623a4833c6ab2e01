"""All benchmarks, each in a fresh process: python -m benchmarks.suite [NAME ...]"""

import os
import platform
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import Timing

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


class Benchmark(NamedTuple):
    work: str
    function: str
    arguments: tuple[object, ...]
    aim: float
    """The peer's time over ours; 0.1 lets tenfold work take ten times as long."""
    most_gigabytes: float | None = None


BENCHMARKS = {
    "cheapest": Benchmark(
        "`cheapest`, 50,000 cells; Clarabel", "solvers.against_clarabel", ("cheapest",), 40
    ),
    "closest": Benchmark(
        "`closest`, 50,000 cells; Clarabel", "solvers.against_clarabel", ("closest",), 40
    ),
    "cheapest_large": Benchmark(
        "`cheapest`, 500,000 cells; a tenth", "solvers.tenfold", ("cheapest",), 0.1, 1.5
    ),
    "closest_large": Benchmark(
        "`closest`, 500,000 cells; a tenth", "solvers.tenfold", ("closest",), 0.1, 1.5
    ),
    "grid": Benchmark("5% grid, 2,000 cells; SCIP", "solvers.against_scip", (2_000,), 20),
    "grid_large": Benchmark("5% grid, 5,000 cells; SCIP", "solvers.against_scip", (5_000,), 20),
    "fit": Benchmark("two fits on freMTPL2; glum", "fits.against_glum", (DATA,), 1),
    "study": Benchmark(
        "freMTPL2, file to sheets; statsmodels' fits", "processes.whole_study", (DATA,), 3, 1
    ),
    "bootstrap": Benchmark(
        "two-part bootstrap, 10,000 refits; statsmodels", "two_part.bootstrap", (DATA,), 300
    ),
    "bootstrap_glm": Benchmark("Poisson-gamma bootstrap, likewise", "fits.bootstrap", (DATA,), 300),
    "quantile": Benchmark(
        "two-part quantile level; QuantReg", "two_part.quantile_level", (DATA,), 10
    ),
    "sweep": Benchmark("sweep of 50 caps; 50 runs", "processes.sweep", (), 10),
    "rows": Benchmark("10 million rows; a tenth", "processes.many_rows", (), 0.1, 2),
}


def measure(benchmark: Benchmark) -> tuple[Timing, int]:
    """The times, and the peak memory of this process, in which both sides ran."""
    module, function = benchmark.function.split(".")
    timing = getattr(import_module(f"benchmarks.{module}"), function)(*benchmark.arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return timing, peak * (1 if sys.platform == "darwin" else 1024)


def ratio_in_words(ratio: float, aim: float) -> str:
    return (
        f"{ratio:,.{int(ratio < 100)}f} times faster"
        if aim >= 1
        else f"{1 / ratio:.1f} times the time"
    )


def row(benchmark: Benchmark, timing: Timing, shared_peak: int) -> list[str]:
    ratio, gigabytes = timing.peer / timing.ours, (timing.peak_bytes or shared_peak) / 1e9
    met = ratio >= benchmark.aim and gigabytes < (benchmark.most_gigabytes or float("inf"))
    aim = f"{max(benchmark.aim, 1 / benchmark.aim):g}"
    aim += f"; {benchmark.most_gigabytes:g} GB" if benchmark.most_gigabytes else ""
    return [
        benchmark.work,
        f"{timing.ours:.2f}",
        f"{timing.peer:,.2f}",
        ratio_in_words(ratio, benchmark.aim),
        f"{gigabytes:.2f} GB" + ("" if timing.peak_bytes else " with the peer"),
        f"{aim}: {'met' if met else 'missed'}",
        timing.note,
    ]


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    print(f"{os.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}\n")
    print(
        "| work; peer | ours, s | peer, s | ratio | peak memory | aim | note |\n"
        + "| --- " * 7
        + "|"
    )
    for name in names or BENCHMARKS:
        if not DATA.is_dir() and (DATA in BENCHMARKS[name].arguments or name == "sweep"):
            print(
                f"{name} is skipped: it needs the public data (see docs/papers.md).",
                file=sys.stderr,
            )
            continue
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            timing, peak = pool.submit(measure, BENCHMARKS[name]).result()
        print(f"| {' | '.join(row(BENCHMARKS[name], timing, peak))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
