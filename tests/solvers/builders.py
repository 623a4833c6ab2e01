"""Seeded problems, and answers to them that owe nothing to the solvers under test."""

import itertools
from dataclasses import replace

import numpy as np

from tariffopt_formulations import (
    Bounds,
    Cap,
    Cover,
    Factor,
    MaxChange,
    MaxJump,
    Monotone,
    PremiumRange,
    Problem,
    Same,
)

OBJECTIVES = ["cheapest", "closest"]


def portfolio(seed, sizes=(3, 4, 3), objective="closest", *, share=0.85, spread=0.3, noise=0.15):
    """Most combinations of the levels, with targets that are nearly multiplicative."""
    rng = np.random.default_rng(seed)
    codes = np.array(list(itertools.product(*map(range, sizes))))
    diagonal = np.all([codes[:, f] == codes.max(axis=1) % n for f, n in enumerate(sizes)], axis=0)
    codes = codes[diagonal | (rng.random(len(codes)) < share)]
    logs = sum(rng.normal(0, spread, n)[codes[:, f]] for f, n in enumerate(sizes))
    targets = 300 * np.exp(logs + rng.normal(0, noise, len(codes)))
    weights = rng.gamma(1.0, 50.0, len(codes)) + 0.01
    return Problem(tuple(map(Factor, sizes)), 0, codes, weights, targets, objective)


def with_rules(problem, *rules):
    return replace(problem, rules=(*problem.rules, *rules))


def with_factors(problem, **changes):
    """``step=[None, 0.1]`` sets the step of each factor, and so on."""
    factors = [
        replace(factor, **{key: values[f] for key, values in changes.items()})
        for f, factor in enumerate(problem.factors)
    ]
    return replace(problem, factors=tuple(factors))


def in_money(problem, unit):
    """The same problem in another unit of money."""

    def converted(rule):
        if isinstance(rule, MaxChange):
            return replace(rule, lowest=rule.lowest * unit, highest=rule.highest * unit)
        if isinstance(rule, PremiumRange) or (isinstance(rule, Bounds) and rule.factor == 0):
            return replace(rule, **{key: value * unit for key, value in rule.parameters.items()})
        return rule

    rules = tuple(map(converted, problem.rules))
    return replace(problem, targets=problem.targets * unit, rules=rules)


def current_premiums(problem, rng):
    """Last year's tariff: near the targets, with some spread inside a cell and some gaps."""
    logs = np.log(problem.targets)
    fitted = logs.mean() + sum(
        0.8 * (np.bincount(column, logs - logs.mean()) / np.bincount(column).clip(1))[column]
        for column in problem.codes.T
    )
    lowest = np.exp(fitted + rng.normal(0.05, 0.03, len(logs)))
    lowest[rng.random(len(logs)) < 0.1] = np.nan
    return lowest, lowest * rng.uniform(1.0, 1.05, len(logs))


def random_rules(problem, seed, chance=0.4):
    """The problem with references and rules drawn at random; they may well conflict."""
    rng = np.random.default_rng([seed, 1])
    sizes = [factor.levels for factor in problem.factors]
    references = [None] + [int(rng.integers(n)) if rng.random() < 0.4 else None for n in sizes[1:]]
    problem = with_factors(problem, reference=references)
    dear = problem.objective == "cheapest"

    def factor(first=0):
        return int(rng.integers(first, len(sizes)))

    def some_levels(f, count):
        return tuple(rng.choice(sizes[f], min(count, sizes[f]), replace=False).tolist())

    def maybe(value):
        return float(value) if rng.random() < 0.7 else None

    f, g, low, high = factor(), factor(1), problem.targets.min(), problem.targets.max()
    least = None if references[g] is None else maybe(rng.uniform(0.7, 1.1))
    most = None if None in references[1:] else maybe(rng.uniform(300, 700))
    rules = [
        Cap("max_surcharge", rng.uniform(0.1, 1.5)),
        Monotone("monotone", factor(), bool(rng.random() < 0.5)),
        MaxJump("jump", factor(), rng.uniform(0.05, 0.4)),
        Same("same", f, some_levels(f, 2)),
        Bounds("bounds", g, some_levels(g, 2), least, maybe(rng.uniform(1.1, 1.5))),
        Bounds("base", 0, some_levels(0, 2), rng.uniform(120, 300), most),
        PremiumRange(
            "range",
            maybe(low * rng.uniform(1.0, 2.0)),
            maybe(high * (rng.uniform(0.95, 1.3) if dear else rng.uniform(0.4, 0.9))),
        ),
        Cover("floor", rng.uniform(0.55, 0.9)),
        MaxChange(
            "change",
            *current_premiums(problem, rng),
            maybe(rng.uniform(0.05, 0.4) + 0.5 * dear),
            maybe(rng.uniform(0.1, 0.3)),
        ),
    ]
    return with_rules(problem, *(rule for rule in rules if rng.random() < chance))


def large(cells, sizes, objective, seed=0):
    """Distinct random cells with uneven weights and targets that are not multiplicative."""
    rng = np.random.default_rng(seed)
    drawn = rng.choice(np.prod(sizes), cells, replace=False)
    codes = np.column_stack(np.unravel_index(np.sort(drawn), sizes))
    logs = sum(rng.normal(0, 0.2, n)[codes[:, f]] for f, n in enumerate(sizes))
    targets = 300 * np.exp(logs + rng.normal(0, 0.1, cells))
    return Problem(tuple(map(Factor, sizes)), 0, codes, rng.gamma(1, 5, cells), targets, objective)


def small_grid(seed, objective, base_step=None):
    """A problem that can be enumerated: multipliers up to 1.6, and only bounds on the base."""
    problem = portfolio(seed, (2, 3, 2), objective, spread=0.2, noise=0.08)
    problem = random_rules(problem, seed, chance=0.3)
    rules = [
        rule
        for rule in problem.rules
        if isinstance(rule, Bounds) or (getattr(rule, "factor", 1) and not isinstance(rule, Cap))
    ]
    cap = Cap("max_surcharge", [0.6, 0.5, 0.32][seed % 3])
    problem = replace(problem, rules=(cap, *rules), total_tolerance=0.01)
    return with_factors(problem, step=[base_step, 0.1, [0.15, 0.05][seed % 2]])


def multiplicative(objective):
    """Half of the combinations listed, with effects for all; and the same with all listed."""
    rng = np.random.default_rng(7)
    effects = (rng.normal(5, 0.3, 3), rng.normal(0, 0.3, 4), rng.normal(0, 0.3, 4))
    codes = np.array(list(itertools.product(range(3), range(4), range(4))))
    targets = np.exp(sum(effect[codes[:, f]] for f, effect in enumerate(effects)))
    seen = (codes.sum(axis=1) % 2 == 0) & (targets < np.quantile(targets, 0.9))
    weights = rng.uniform(1, 9, len(codes)) * seen
    listed = Problem(tuple(map(Factor, (3, 4, 4))), 0, codes, weights, targets, objective)
    compact = replace(listed, codes=codes[seen], weights=weights[seen], targets=targets[seen])
    return replace(compact, log_effects=effects), listed
