"""One scenario's run, wherever it takes place, and its row among the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from tariffopt.errors import SolverError, TariffoptError
from tariffopt.output.manifest import Files
from tariffopt.output.record import failure_record, result_record
from tariffopt.output.render import render_failure, render_result
from tariffopt.pipeline import run_stages
from tariffopt.scenarios.plan import Scenario, shown
from tariffopt.scenarios.sharing import Fitted
from tariffopt.tariff import Tariff

if TYPE_CHECKING:
    from tariffopt.study import Study

_FIGURES = (
    "total_premium",
    "objective",
    "bound",
    "gap",
    "loss_ratio",
    "combined_surcharge",
    "loading",
    "risk_total",
)


@dataclass(frozen=True)
class Outcome:
    """A scenario's result.json and its tariff, if it has one."""

    record: Mapping[str, Any]
    tariff: Tariff | None = None


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    study: "Study"
    write: bool
    fingerprint: str | None


def run_job(starts: Mapping[str, Fitted], job: Job) -> tuple[Outcome, Files]:
    """The task that a worker gets. No failure of one scenario may stop the others."""
    start = starts[job.scenario.name]
    try:
        result = run_stages(
            job.study,
            start.portfolio,
            loss=start.loss,
            risk_total=start.risk_total,
            seconds=start.seconds,
            explain=job.write,
        )
        if result.interrupted:
            raise KeyboardInterrupt
        files = render_result(result, fingerprint=job.fingerprint) if job.write else {}
    except TariffoptError as error:
        return failed(error, job.study, job.fingerprint)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}. Run it alone with --scenario and --debug."
        return failed(SolverError(reason), job.study, None)
    return Outcome(result_record(result), result.tariff), files


def failed(
    error: TariffoptError, study: "Study | None", fingerprint: str | None = None
) -> tuple[Outcome, Files]:
    files = render_failure(error, study, fingerprint=fingerprint)
    return Outcome(failure_record(error, study)), files


def scenario_table(planned: Sequence[Scenario], outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """As in scenarios.csv."""
    rows = [_row(scenario, outcomes[scenario.name].record) for scenario in planned]
    return pd.DataFrame(rows).astype(dict.fromkeys(_FIGURES, float))


def _row(scenario: Scenario, record: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "scenario": scenario.name,
        "status": record["status"],
        **{figure: record.get(figure) for figure in _FIGURES},
        "objective_kind": record["study"]["tariff"]["objective"] if record["study"] else "",
        "group": scenario.group,
        **{key: _swept_value(value) for key, value in scenario.swept.items()},
        "warnings": len(record["warnings"]),
        "reason": record["message"] or "",
        "exit_code": record["exit_code"],
        "folder": scenario.folder,
    }


def _swept_value(value: Any) -> Any:
    """Numbers stay numbers, also beside a key that is unset."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return float("nan") if shown(value).lower() in ("none", "") else shown(value)
