"""Random mixes of rules, judged from tariff.csv by code that shares nothing with the product."""

import numpy as np
import pandas as pd
import pytest

from tariffopt import InfeasibleError, InputError, SolverError
from tests.builders import LEVELS, cell_study, cells, policies, policy_study

SLACK = 1 + 1e-8


def random_study(rng):
    pool = [
        {"kind": "bounds", "factor": "Use", "max": rng.uniform(1, 1.4)},
        {"kind": "bounds", "factor": "Zone", "levels": ["west"], "min": rng.uniform(100, 200)},
        {
            "kind": "monotone",
            "factor": "Age",
            "direction": rng.choice(["increasing", "decreasing"]),
        },
        {"kind": "max_jump", "factor": "Age", "max": rng.uniform(0.05, 0.3)},
        {"kind": "same", "factor": "Zone", "levels": ["north", "west"]},
        {"kind": "premium_range", "min": rng.uniform(90, 170), "max": rng.uniform(250, 500)},
        {"kind": "cover", "min": rng.uniform(0.4, 0.8)},
        {"kind": "max_change", "up": rng.uniform(0.2, 0.9), "down": rng.uniform(0.15, 0.5)},
    ]
    return cell_study(
        rng.choice(["cheapest", "closest"]),
        [rule for rule in pool if rng.random() < 0.4],
        {"Age": {"reference": "2"}} if rng.random() < 0.5 else {},
        rng.choice(["ipopt", "highs"]),
        max_surcharge=rng.uniform(0.3, 1.5),
        step=rng.choice([None, 0.05, 0.1]),
    )


def within(values, lowest, highest):
    return np.all(values * SLACK >= (lowest or 0)) and np.all(values <= (highest or np.inf) * SLACK)


def holds(rule, rates, frame, premium):
    if rule.kind == "premium_range":
        return within(premium, rule.min, rule.max)
    if rule.kind == "cover":
        return within(premium / frame["Mean"], rule.min, None)
    if rule.kind == "max_change":
        return within(premium / frame["Today"], 1 - rule.down, 1 + rule.up)
    values = rates[rule.factor][
        list(getattr(rule, "levels", None) or LEVELS[rule.factor])
    ].to_numpy()
    steps = values[1:] / values[:-1]
    if rule.kind == "bounds":
        return within(values, rule.min, rule.max)
    if rule.kind == "max_jump":
        return within(steps, 1 / (1 + rule.max), 1 + rule.max)
    if rule.kind == "same":
        return within(steps, 1, 1)
    return within(steps, 1, None) if rule.direction == "increasing" else within(steps, None, 1)


def assert_obeyed(study, frame, folder):
    rates = pd.read_csv(folder / "tariff.csv", dtype={"level": str}).set_index(["factor", "level"])[
        "value"
    ]
    premium = np.prod([frame[name].map(rates[name]) for name in LEVELS], axis=0)
    assert [rule.name for rule in study.rules if not holds(rule, rates, frame, premium)] == []
    assert rates["Age"].max() * rates["Use"].max() <= (1 + study.tariff.max_surcharge) * SLACK
    assert rates["Use"].min() == 1
    assert (rates["Age"]["2"] if study.factors["Age"].reference else rates["Age"].min()) == 1
    if step := study.tariff.step:
        steps = (rates[["Age", "Use"]] - 1) / step
        assert np.allclose(steps, steps.round(), atol=1e-9)
    if study.tariff.objective == "closest":
        assert frame["Years"] @ premium == pytest.approx(frame["Years"] @ frame["Mean"], rel=1e-8)
    elif not any(rule.kind == "cover" for rule in study.rules):
        assert within(premium / frame["Mean"], 1, None)


@pytest.mark.parametrize("batch", range(4))
def test_every_returned_tariff_obeys_every_rule(batch, tmp_path):
    solved = 0
    for seed in range(15 * batch, 15 * batch + 15):
        study, frame = random_study(np.random.default_rng(seed)), cells(seed)
        try:
            study.run(frame).write(tmp_path)
        except (InfeasibleError, SolverError):
            continue
        assert_obeyed(study, frame, tmp_path)
        solved += 1
    assert solved >= 8


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
@pytest.mark.parametrize(("objective", "unit"), [("cheapest", "premium"), ("closest", "deviance")])
def test_shadow_prices_are_the_slopes_in_the_study_s_own_keys(objective, unit, solver):
    rules = [
        {"kind": "max_jump", "factor": "Age", "max": 0.1},
        {"kind": "premium_range", "min": 230 if objective == "cheapest" else 170},
        {"kind": "same", "factor": "Zone", "levels": ["north", "south"]},
    ]
    study = cell_study(objective, rules, solver=solver, max_surcharge=0.3).replace(
        {"solver.gap": 1e-9}
    )
    result = study.run(cells())
    reports = [report for report in result.rules if report.name != "cover"]
    assert sum(report.binding for report in reports) >= 3
    for report in reports:
        assert report.unit == unit
        if report.parameter is None:
            looser = study.replace({f"rules.{report.name}.enabled": False}).run(cells())
            assert report.cost_if_dropped == pytest.approx(
                result.objective - looser.objective, rel=1e-4, abs=1e-3
            )
            continue
        key = "tariff" if report.name == "max_surcharge" else f"rules.{report.name}"
        nudge = report.value * (-1e-4 if report.parameter == "min" else 1e-4)
        looser = study.replace({f"{key}.{report.parameter}": report.value + nudge}).run(cells())
        assert report.shadow_price == pytest.approx(
            (looser.objective - result.objective) / nudge, rel=1e-2, abs=1
        )


def test_the_sentence_says_what_a_point_of_cap_is_worth_and_whence_it_comes():
    smooth = cell_study("cheapest", max_surcharge=0.3).run(cells())
    cap = next(report for report in smooth.rules if report.name == "max_surcharge")
    assert cap.sentence.startswith("Raising the cap from 30% to 31% would lower the total premium")
    assert f"{-0.01 * cap.shadow_price:,.2f}" in cap.sentence
    stepped = cell_study("cheapest", max_surcharge=0.3, step=0.1).run(cells())
    assert all("continuous problem" in report.sentence for report in stepped.rules)


def test_each_factor_may_have_its_own_step_and_the_base_whole_money():
    study = cell_study("closest", factors={"Use": {"step": 0.25}}, step=0.1, base_step=1.0)
    result, frame = study.run(cells()), cells()
    for name, start, step in (("Use", 1, 0.25), ("Age", 1, 0.1), ("Zone", 0, 1.0)):
        steps = (result.tariff[name] - start) / step
        assert np.allclose(steps, steps.round(), atol=1e-9)
    assert result.total_premium == pytest.approx(frame["Years"] @ frame["Mean"], rel=1e-3)


def test_max_change_holds_for_each_policy_unless_cells_are_asked_for():
    frame = policies()
    rule = {"kind": "max_change", "up": 0.15}
    study = policy_study(tariff={"objective": "closest"}, rules=[rule], premium={"loss_ratio": 1.3})
    assert (study.run(frame).tariff.price(frame) / frame["Today"]).max() == pytest.approx(1.15)
    by_cell = study.replace({"rules.max_change.per": "cell"}).run(frame).tariff.price(frame)
    sums = frame.assign(new=by_cell * frame["Years"], old=frame["Today"] * frame["Years"])
    sums = sums.groupby(list(LEVELS))[["new", "old"]].sum()
    assert (sums["new"] / sums["old"]).max() == pytest.approx(1.15)
    assert (by_cell / frame["Today"]).max() > 1.16


def test_on_a_grid_a_slack_rule_is_not_said_to_cost_nothing():
    smooth = cell_study("closest").run(cells()).tariff.combined_surcharge
    studies = (cell_study("closest", step=step) for step in (0.1, 0.15, 0.2, 0.25))
    free = next(r for s in studies if (r := s.run(cells())).tariff.combined_surcharge > smooth)
    cap = (smooth + free.tariff.combined_surcharge) / 2
    capped = free.study.replace({"tariff.max_surcharge": cap}).run(cells())
    assert capped.objective > free.objective
    assert capped.rules[0].sentence == "Not binding in the continuous problem."


def test_a_level_listed_twice_is_refused_since_the_rule_would_hold_nothing():
    rule = {"kind": "same", "factor": "Zone", "levels": ["north", "North"]}
    with pytest.raises(InputError, match='same_Zone: levels names "north" twice'):
        cell_study("cheapest", [rule]).run(cells())


def test_a_thin_level_that_the_grid_sinks_is_named():
    frame = pd.DataFrame({"Zone": "north", "Use": "home", "Age": list("1234"), "Today": 1.0})
    frame = frame.assign(Years=[1e-3, 100, 100, 100], Mean=[100.0, 100, 110, 120])
    result = cell_study("closest", step=0.5).run(frame)
    assert result.tariff.price(frame)[0] < 50
    assert any("prices Age 1 far below target" in warning for warning in result.warnings)
