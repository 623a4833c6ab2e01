"""Why there is no tariff, and what would give one."""

from collections.abc import Iterator

import tariffopt_solvers as solvers
from tariffopt.errors import InfeasibleError, Remedy, SolverError, TariffoptError
from tariffopt.optimise.current import irreconcilable_policies
from tariffopt.optimise.problem import Task
from tariffopt.optimise.rule_words import describe
from tariffopt.settings.rules import CAP_NAME, Bounds, MaxChange
from tariffopt.wording import money, round_outward
from tariffopt_formulations import COVER


def failure(task: Task, solution: solvers.Solution) -> TariffoptError:
    """The error for a solution that has no tariff."""
    reach = list(_reach(task, solution.reach)) if solution.reach else []
    if solution.status != "infeasible":
        advice = reach or [_advice(solution)]
        return SolverError("\n".join([f"No checked tariff was found. {solution.message}", *advice]))
    conflict = solution.conflict or solvers.Conflict((), minimal=False)
    remedies = [_remedy(remedy) for remedy in conflict.remedies]
    lines = [*_members(task, conflict), *_ways_out(task, conflict, remedies), *reach]
    lines += [*_discounts(task, conflict), *_policies(task)]
    return InfeasibleError("\n".join(lines), conflict.names, remedies)


def _advice(solution: solvers.Solution) -> str:
    if solution.continuous_objective is None:
        return "Try the other solver.name, a wider solver.gap or more solver.time_limit."
    return (
        "The rules can all hold without the grid, but leave little room for its steps. Loosen a "
        "limit, take a finer step, or give more solver.time_limit."
    )


def _members(task: Task, conflict: solvers.Conflict) -> Iterator[str]:
    if len(conflict.names) == 1:
        yield "The rules cannot all hold. No tariff of this form obeys this one:"
    elif conflict.names:
        yield "The rules cannot all hold. These conflict" + (
            ", though any fewer of them would not:" if conflict.minimal else ":"
        )
    else:
        yield "The rules cannot all hold, and time ran out before the conflict was found."
    for name in conflict.names:
        yield f"  - {name}: {describe(task.study, name)}"


def _ways_out(task: Task, conflict: solvers.Conflict, remedies: list[Remedy]) -> Iterator[str]:
    others = any(rule.name not in conflict.names for rule in task.problem.rules)
    if not remedies:
        yield "Drop or change one of them; enabled = false switches a rule off."
        return
    yield "Drop one of them, or make any one of these changes:"
    for found, remedy in zip(conflict.remedies, remedies, strict=True):
        name = remedy.rule if remedy.rule == CAP_NAME else f"{remedy.rule}.{remedy.parameter}"
        side = "least" if remedy.value > found.current else "most"
        notes = [f"now {found.current:,.10g}"]
        if remedy.rule == COVER and found.current == 1:
            notes.append('set it in a rule of kind "cover"')
        if not found.least:
            notes.append("the smallest change found, not proved to be the smallest")
        if not found.sufficient:
            notes.append("other rules would then still conflict")
        elif others:
            notes.append("allowing for the other rules too")
        yield f"  - {name} would need to be at {side} {remedy.value:,.10g} ({'; '.join(notes)})"


def _remedy(found: solvers.Remedy) -> Remedy:
    value = round_outward(found.needed, up=found.needed > found.current)
    if found.parameter == "down" and value >= 1:
        value = found.needed
    key = (
        f"tariff.{CAP_NAME}" if found.rule == CAP_NAME else f"rules.{found.rule}.{found.parameter}"
    )
    return Remedy(found.rule, found.parameter, value, key)


def _reach(task: Task, reach: solvers.Reach) -> Iterator[str]:
    asked, premium = task.problem.total, task.study.premium
    short = reach.found < asked
    yield (
        f"The targets add up to {money(asked)}. The {'most' if short else 'least'} that the rules "
        f"were found to collect is {money(reach.found)}, and they cannot collect "
        f"{'more' if short else 'less'} than {money(reach.limit)}."
    )
    share = reach.found / asked
    settings = [f"premium.loss_ratio = {round_outward(premium.loss_ratio / share, up=short):.10g}"]
    if total := task.targets.risk_total:
        amount = round_outward(total.amount * share, up=not short, digits=6)
        settings.append(f"premium.total.amount = {amount:.10g}")
    elif premium.principle == "expected_value":
        loading = round_outward((1 + (premium.loading or 0)) * share - 1, up=not short)
        settings.append(f"premium.loading = {loading:.10g}")
    yield f"To ask for no {'more' if short else 'less'} than that, set {' or '.join(settings)}."


def _discounts(task: Task, conflict: solvers.Conflict) -> Iterator[str]:
    for rule in task.study.enabled_rules:
        if not isinstance(rule, Bounds) or rule.name not in conflict.names:
            continue
        measured = rule.factor == task.study.base or task.study.factors[rule.factor].reference
        if rule.max is not None and rule.max < 1 and not measured:
            yield (
                f"{rule.name} asks for a discount, but the cheapest level of {rule.factor} is 1. "
                f"Name the level to measure it from: factors.{rule.factor}.reference."
            )


def _policies(task: Task) -> Iterator[str]:
    for rule in task.study.enabled_rules:
        if isinstance(rule, MaxChange):
            yield from filter(None, [irreconcilable_policies(rule, task.portfolio, task.targets)])
