"""Fitting a GLM: Newton's method, credibility factors around it, and cells without claims."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tariffopt.arrays import Floats
from tariffopt.data.factor import Factor
from tariffopt.errors import InputError, listing
from tariffopt.loss.design import Design, build_design
from tariffopt.loss.fallback import fit_with_statsmodels
from tariffopt.loss.families import Family, Link
from tariffopt.loss.glm import Glm
from tariffopt.loss.matrix import Matrix
from tariffopt.loss.newton import Derivatives, Optimum, maximise
from tariffopt.loss.observations import Observations
from tariffopt.loss.separation import find_separation
from tariffopt.loss.shrinkage import Shrinkage, settle, shrink


@dataclass(frozen=True)
class Regression:
    """A GLM but for its family, ready to be fitted many times while the family is sought."""

    part: str
    factors: tuple[Factor, ...]
    design: Design
    shrunk: tuple[int, ...]
    """The positions of the credibility factors, which are not in the design."""
    link: Link
    data: Observations
    dispersion: float | None
    """The dispersion, if the family fixes it."""

    def fit(self, family: Family, start: Glm | None = None) -> Glm:
        """The fit in this family, from an earlier fit of this regression if there is one."""
        if start is None:
            unit = float(self.data.total.sum() / self.data.weight.sum())
            start = Glm(
                self.part, self.factors, self.design, family, self.link, self.data, unit, self.flat
            )
        glm = replace(start, family=family)
        return self._with_credibility(glm) if self.shrunk else self.refit(glm)

    def refit(self, glm: Glm, offset: Floats | None = None) -> Glm:
        """The best coefficients for the model's family, at its own offset unless one is given."""
        data, link = self.data, self.link
        offset = glm.offset(data.codes) if offset is None else offset

        def likelihood(linear: Floats) -> Derivatives:
            # An emptied observation must not restrict the others to where its own mean is positive.
            linear = np.where(data.weight > 0, linear, 1) if link.power else linear
            log_mean = link.log_mean(linear) + offset
            return link.chain(glm.family.derivatives(data.total, data.weight, log_mean), linear)

        optimum = maximise(self._matrix, likelihood, glm.coefficients)
        if optimum.converged:
            return replace(glm, coefficients=optimum.coefficients)
        found = fit_with_statsmodels(self._matrix, data, glm.family, link, offset, likelihood)
        if found is None:
            raise InputError(self._not_converged(optimum))
        return replace(glm, coefficients=found)

    @property
    def flat(self) -> Floats:
        """The coefficients that give every cell the average response."""
        return np.eye(1, self.design.size)[0] * bool(self.link.power)

    @cached_property
    def _matrix(self) -> Matrix:
        return self.design.matrix(self.data.codes)

    def _with_credibility(self, glm: Glm) -> Glm:
        codes = [self.data.codes[:, position] for position in self.shrunk]
        ends = np.cumsum([len(self.factors[position].levels) for position in self.shrunk])

        def update(point: Floats) -> Floats:
            nonlocal glm
            effects = [part[code] for part, code in zip(np.split(point, ends), codes, strict=False)]
            offset = np.log(glm.unit) + np.sum(effects, axis=0)
            glm = self.refit(glm, offset)
            log_mean = self._matrix.times(glm.coefficients) + offset
            glm = replace(glm, shrinkage=self._shrink_each(glm.family, log_mean, effects))
            return _log_relativities(glm.shrinkage)

        start = _log_relativities(glm.shrinkage) if glm.shrinkage else np.zeros(ends[-1])
        if not settle(update, start):
            names = listing(self.factors[position].name for position in self.shrunk)
            raise InputError(
                f"The {self.part} fit did not converge: the credibility of {names} did not settle. "
                "Cap large claims with loss.large_claim_threshold, or take credibility = true off "
                "a factor with few levels."
            )
        return glm

    def _shrink_each(
        self, family: Family, log_mean: Floats, effects: Sequence[Floats]
    ) -> tuple[Shrinkage, ...]:
        results = []
        for position, effect in zip(self.shrunk, effects, strict=True):
            others = log_mean - effect
            factor = self.factors[position]
            shrunk = shrink(factor, position, self.data, np.exp(others), family, self.dispersion)
            log_mean = others + np.log(shrunk.relativity)[self.data.codes[:, position]]
            results.append(shrunk)
        return tuple(results)

    def _not_converged(self, optimum: Optimum) -> str:
        moves, names = np.abs(optimum.step), self.design.column_names()
        if not np.isfinite(moves).all():
            moves = np.abs(optimum.coefficients - self.flat)
        worst = [names[at] for at in np.argsort(-moves) if moves[at] >= moves.max() / 2]
        remedy = (
            f'With loss.{self.part}_link = "{self.link.name}" the best fit may need a mean that is '
            'not positive: use the link "log".'
            if self.link.power
            else "Merge thin levels with groups, or cap large claims with "
            "loss.large_claim_threshold."
        )
        return f"The {self.part} fit did not converge: {listing(worst, 4)} did not settle. {remedy}"


def fit_glm(
    part: str,
    factors: tuple[Factor, ...],
    positions: Sequence[int],
    data: Observations,
    family: Family | Callable[[Regression], Glm],
    link: Link,
    *,
    dispersion: float | None = None,
    claim_size: float = 1.0,
) -> Glm:
    """Fit the factors at ``positions``, in a given family or by a search for the best one.

    ``dispersion`` is given where the family fixes it, and ``claim_size`` where totals are money.
    """
    shrunk = tuple(at for at in positions if factors[at].credibility)
    if shrunk and link.power:
        raise InputError(
            f'factors.{factors[shrunk[0]].name}.credibility needs loss.{part}_link = "log", '
            f'not "{link.name}": credibility multiplies the mean.'
        )
    fixed = [at for at in positions if at not in shrunk]
    design = build_design(factors, fixed, data.codes, data.weight)
    whole = estimable = Regression(part, factors, design, shrunk, link, data, dispersion)
    separation = find_separation(design, data)
    if separation.cells.any():
        rest = data.only(~separation.cells)
        narrower = build_design(factors, fixed, rest.codes, rest.weight)
        estimable = replace(whole, design=narrower, data=rest)
    glm = family(estimable) if callable(family) else estimable.fit(family)
    if separation.cells.any():
        prior = data.weight * glm.mean(data.codes)
        stand_ins = prior * separation.stand_ins(data.codes, prior / claim_size)
        filled = replace(data, total=np.where(separation.cells, stand_ins, data.total))
        glm = replace(glm, design=design, data=data, coefficients=whole.flat)
        glm = replace(replace(whole, data=filled).refit(glm), separated=separation.cells)
    warnings = design.warnings(part) + separation.warnings(part, design, data.codes)
    warnings += tuple(text for each in glm.shrinkage for text in each.warnings(part))
    return replace(glm, warnings=warnings)


def _log_relativities(shrinkage: Sequence[Shrinkage]) -> Floats:
    return np.log(np.concatenate([shrunk.relativity for shrunk in shrinkage]))
