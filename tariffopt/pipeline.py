"""The stages in order: policies, cells, loss model, targets, tariff."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING

from tariffopt.data.portfolio import Portfolio
from tariffopt.errors import TariffoptError
from tariffopt.formats import STAGES
from tariffopt.loss.model import LossModel
from tariffopt.optimise.optimum import Optimum
from tariffopt.optimise.solve import optimise
from tariffopt.premium.shortfall import shortfall
from tariffopt.premium.targets import RiskTotal
from tariffopt.result import Result
from tariffopt.settings.study import StudySettings
from tariffopt.workers import Workers

if TYPE_CHECKING:
    from tariffopt.study import Study

log = logging.getLogger(__name__)

_PROMISES = ("chebyshev", "chance", "collective")


@dataclass
class Trail:
    """What a run has come to so far; a failure takes it along, so that it can be reported."""

    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STAGES, 0.0))
    warnings: list[str] = field(default_factory=list)
    portfolio: Portfolio | None = None

    @contextmanager
    def stage(self, name: str, doing: str) -> Iterator[None]:
        log.info(doing)
        start = time.perf_counter()
        try:
            yield
        except TariffoptError as error:
            error.trail = self
            raise
        finally:
            self.seconds[name] += time.perf_counter() - start


def run_stages(
    study: "Study",
    portfolio: Portfolio,
    *,
    loss: LossModel | None = None,
    risk_total: RiskTotal | None = None,
    seconds: Mapping[str, float] | None = None,
    workers: Workers | None = None,
    explain: bool = True,
) -> Result:
    """From cells to a result, taking over any stage that another scenario has already done."""
    trail = Trail(warnings=list(portfolio.warnings), portfolio=portfolio)
    trail.seconds.update(seconds or {})
    with trail.stage("fit", "Fitting the loss model"):
        loss = loss or study.fit(portfolio)
        trail.warnings += loss.warnings
    with trail.stage("premium", "Setting the targets"):
        targets = study.targets(
            portfolio, loss, risk_total=risk_total, **asdict(workers or Workers())
        )
        trail.warnings += [*targets.warnings, *_broken_promises(study)]
    with trail.stage("solve", f"Solving for {len(targets.target):,} cells"):
        optimum = optimise(study, portfolio, targets, explain=explain)
        trail.warnings += optimum.warnings
    achieved = None
    if explain and (study.premium.principle in _PROMISES or study.premium.total is not None):
        with trail.stage("premium", "Working out the probabilities of a shortfall"):
            premium = optimum.tariff.premiums(targets.codes)
            achieved = shortfall(portfolio, loss, targets, premium, study.premium)
    found = {item.name: getattr(optimum, item.name) for item in fields(Optimum)}
    found["warnings"] = tuple(dict.fromkeys(trail.warnings))
    return Result(
        **found,
        study=study,
        portfolio=portfolio,
        loss=loss,
        targets=targets,
        shortfall=achieved,
        seconds=trail.seconds,
    )


def _broken_promises(study: StudySettings) -> Iterator[str]:
    principle = study.premium.principle
    if principle not in _PROMISES:
        return
    partial = [rule.name for rule in study.enabled_rules if rule.kind == "cover" and rule.min < 1]
    if study.tariff.objective == "closest" and principle != "collective":
        cause = 'The objective "closest"'
    elif study.tariff.objective == "cheapest" and partial:
        cause = f"The rule {partial[0]}"
    else:
        return
    yield (
        f"{cause} lets premiums fall below their targets, so the promise of the {principle} "
        'principle need not hold. The probabilities achieved are reported; "cheapest" with full '
        "cover keeps the promise."
    )
