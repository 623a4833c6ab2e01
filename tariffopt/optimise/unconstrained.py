"""The tariffs that no rule has touched, to compare the optimum with."""

from collections.abc import Sequence

import numpy as np

from tariffopt.arrays import Floats
from tariffopt.data.factor import Factor
from tariffopt.data.portfolio import Portfolio
from tariffopt.loss.model import LossModel
from tariffopt.premium.targets import Targets
from tariffopt.settings.study import StudySettings
from tariffopt.tariff import Tariff


def glm_tariff(portfolio: Portfolio, loss: LossModel, study: StudySettings) -> Tariff | None:
    """The loss model's own relativities, with the base premiums divided by the loss ratio."""
    effects = loss.log_effects()
    if effects is None or not all(factor.rated for factor in portfolio.factors):
        return None
    return _rebased(portfolio.factors, study.base, effects, 1 / study.premium.loss_ratio)


def indicated_tariff(targets: Targets, base: str) -> Tariff:
    """The targets' own relativities, or else their marginal-totals fit."""
    if targets.log_effects is not None:
        return _rebased(targets.factors, base, targets.log_effects, 1.0)
    from tariffopt.optimise.solve import closest_without_rules

    return closest_without_rules(targets, base)


def _rebased(
    factors: Sequence[Factor], base: str, effects: Sequence[Floats], scale: float
) -> Tariff:
    values = {}
    for factor, effect in zip(factors, effects, strict=True):
        if factor.name == base:
            anchor = 0.0
        elif factor.reference is None:
            anchor = float(effect.min())
        else:
            anchor = float(effect[factor.find(factor.reference)])
        values[factor.name] = np.exp(effect - anchor)
        scale *= np.exp(anchor)
    values[base] = values[base] * scale
    return Tariff(tuple(factors), base, values)
