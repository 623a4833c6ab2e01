"""The stages that scenarios have in common, each done once."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from tariffopt.data.plan import reading_plan
from tariffopt.data.portfolio import Portfolio
from tariffopt.errors import TariffoptError
from tariffopt.loss.model import LossModel
from tariffopt.premium.targets import RiskTotal
from tariffopt.premium.total import risk_total
from tariffopt.workers import Workers

if TYPE_CHECKING:
    from tariffopt.study import Study

Value = TypeVar("Value")


@dataclass(frozen=True)
class Fitted:
    """All that a scenario starts from."""

    portfolio: Portfolio
    loss: LossModel
    risk_total: RiskTotal | None
    seconds: dict[str, float]


@dataclass
class SharedStages:
    """Remembers each stage's answer, or its failure, by the settings that decide it."""

    frame: pd.DataFrame | None
    claims: pd.DataFrame | None
    workers: Workers
    _done: list[tuple[object, Any, float]] = field(default_factory=list)

    def portfolio(self, study: "Study") -> tuple[Portfolio, float]:
        plan = reading_plan(study.data, study.factors, study.loss)
        return self._once(plan, lambda: study.read(self.frame, claims=self.claims))

    def fitted(self, study: "Study") -> Fitted:
        portfolio, reading = self.portfolio(study)
        loss, fitting = self._once((id(portfolio), study.loss), lambda: study.fit(portfolio))
        total, simulating = self._once(
            (id(loss), study.premium.total, study.premium.volume),
            lambda: risk_total(portfolio, loss, study.premium, self.workers),
        )
        return Fitted(
            portfolio, loss, total, {"read": reading, "fit": fitting, "premium": simulating}
        )

    def _once(self, key: object, stage: Callable[[], Value]) -> tuple[Value, float]:
        """The answer and the seconds that it took. Settings hold tables, so cannot be hashed."""
        entry = next((entry for entry in self._done if entry[0] == key), None)
        if entry is None:
            start = time.perf_counter()
            try:
                answer: Value | TariffoptError = stage()
            except TariffoptError as error:
                answer = error
            self._done.append(entry := (key, answer, time.perf_counter() - start))
        if isinstance(entry[1], TariffoptError):
            raise entry[1]
        return entry[1], entry[2]
