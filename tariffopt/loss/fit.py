"""From a portfolio and the [loss] table to the loss that a premium must pay for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tariffopt.data.portfolio import Claims, Portfolio
from tariffopt.errors import InputError, listing
from tariffopt.loss.combined import CombinedLoss, Component
from tariffopt.loss.frequency_severity import fit_frequency_severity
from tariffopt.loss.given import fit_given
from tariffopt.loss.large_claims import cap_claims, spread_excess
from tariffopt.loss.model import LossModel
from tariffopt.loss.tweedie import fit_tweedie
from tariffopt.settings.loss import LossSettings, ModelSettings

_IMBALANCE = 0.02
_DOMINANT_CLAIM = 0.05
_MANY_CLAIMS = 500


def fit_loss(portfolio: Portfolio, settings: LossSettings) -> LossModel:
    """Fit each component, and add large claims, inflation and costs."""
    parts: dict[str, ModelSettings] = {part.name: part for part in settings.components}
    scale = (1 + settings.variable_cost) * (1 + settings.inflation if parts else 1)
    components, warnings = [], []
    for name, part in (parts or {"": settings}).items():
        claims = portfolio.components.get(name) if name else portfolio.claims
        prefix = f'Component "{name}": ' if name else ""
        try:
            model = _fit_component(portfolio, claims, part)
            costs = _costs(portfolio, claims, model)
        except InputError as error:
            if not name:
                raise
            raise InputError(f"{prefix}{error}") from error
        components.append(Component(name, model, scale * (1 + part.inflation), costs))
        doubts = [*_unused(portfolio, part), *model.warnings, *_imbalance(costs, claims, part)]
        warnings += [prefix + doubt for doubt in (*doubts, *_dominant_claim(claims, part))]
    return CombinedLoss(tuple(components), settings.fixed_cost, tuple(warnings))


def _fit_component(portfolio: Portfolio, claims: Claims | None, part: ModelSettings) -> LossModel:
    if part.model == "given":
        return fit_given(portfolio, part)
    if claims is None:
        raise InputError(
            f'loss.model = "{part.model}" needs claims, and the study names none. Set '
            'data.claim_amount and data.claim_count, or data.claims; or use model = "given".'
        )
    if not claims.amount.any():
        counted = f"{claims.count.sum():,.0f} claims but no amounts" if claims.count.any() else ""
        raise InputError(
            f"The data has {counted or 'no claims at all'}, so there is no cost to model. Check "
            "the columns of claim counts and amounts, and any data.keep."
        )
    if part.large_claim_threshold is None:
        return _fit_model(portfolio, claims, part)
    capped, excess = cap_claims(claims, part.large_claim_threshold)
    return spread_excess(_fit_model(portfolio, capped, part), excess, portfolio, capped)


def _fit_model(portfolio: Portfolio, claims: Claims, part: ModelSettings) -> LossModel:
    if part.model == "frequency_severity":
        return fit_frequency_severity(portfolio, claims, part)
    if part.model == "tweedie":
        return fit_tweedie(portfolio, _with_open_claims(claims), part)
    if part.model == "credibility":
        from tariffopt.credibility.loss import fit_credibility_loss

        return fit_credibility_loss(portfolio, _with_open_claims(claims), part)
    if shrunk := [f.name for f in portfolio.factors if f.credibility and part.uses(f.name)]:
        raise InputError(
            f'factors.{shrunk[0]}.credibility does not work with loss.model = "two_part". Use '
            '"frequency_severity" or "tweedie", or merge its thin levels with groups instead.'
        )
    from tariffopt.loss.two_part import fit_two_part

    return fit_two_part(portfolio, claims, part)


def _with_open_claims(claims: Claims) -> Claims:
    """For a model that sees only amounts, each open claim costs the average paid one."""
    average = claims.amount.sum() / max(claims.paid_count.sum(), 1.0)
    amount = claims.amount + average * (claims.count - claims.paid_count)
    return replace(claims, paid_count=claims.count, amount=amount, sizes=None, size_entry=None)


def _costs(portfolio: Portfolio, claims: Claims | None, model: LossModel) -> dict[str, float]:
    costs = {"fitted_cost": float(portfolio.exposure @ model.fitted_cost(portfolio.codes))}
    return costs if claims is None else costs | {"observed_cost": float(claims.amount.sum())}


def _imbalance(
    costs: dict[str, float], claims: Claims | None, part: ModelSettings
) -> Iterator[str]:
    fitted, observed = costs["fitted_cost"], costs.get("observed_cost", 0)
    if claims is None or not observed or not abs(gap := fitted / observed - 1) > _IMBALANCE:
        return
    open_claims = claims.count.sum() - claims.paid_count.sum()
    if gap > 0 and open_claims > 0.5:
        advice = f"It includes {open_claims:,.0f} open claims, priced like the paid ones."
    elif part.model == "given":
        advice = "Check that loss.mean is for a whole policy-year."
    elif part.model == "credibility" and part.credibility != "buhlmann_straub":
        advice = "A trend or a quantile need not reproduce the mean of past periods."
    elif part.large_claim_threshold is None:
        advice = (
            "Large claims and thin levels cause this: try loss.large_claim_threshold or groups."
        )
    else:
        advice = "Thin levels, or a law that does not suit the claims, cause this."
    yield (
        f"The model's cost, {_money(fitted)}, is {abs(gap):.1%} {'above' if gap > 0 else 'below'} "
        f"the observed {_money(observed)}, and the premiums follow the model. {advice}"
    )


def _dominant_claim(claims: Claims | None, part: ModelSettings) -> Iterator[str]:
    if claims is None or part.model == "given" or part.large_claim_threshold is not None:
        return
    known = claims.sizes
    sizes = claims.amount / np.maximum(claims.paid_count, 1) if known is None else known
    if (
        len(sizes) >= _MANY_CLAIMS
        and (share := sizes.max() / claims.amount.sum()) > _DOMINANT_CLAIM
    ):
        yield (
            f"One claim of {_money(sizes.max())} is {share:.0%} of all cost, and sets the price of "
            "the levels that it falls in. Set loss.large_claim_threshold to spread it."
        )


def _unused(portfolio: Portfolio, part: ModelSettings) -> Iterator[str]:
    """Leftovers are harmless where a scenario has switched the model, but must not go unsaid."""
    keys = [f"loss.{key}" for key in part.unused_keys()]
    if part.model in ("given", "credibility"):
        keys += [f"factors.{f.name}.credibility" for f in portfolio.factors if f.credibility]
    if keys:
        yield f'loss.model = "{part.model}" does not use {listing(keys)}.'
    if idle := [factor.name for factor in portfolio.factors if not part.uses(factor.name)]:
        yield (
            f"Neither loss.frequency_factors nor loss.severity_factors names {listing(idle)}, so "
            "the expected loss does not depend on that."
        )


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"
