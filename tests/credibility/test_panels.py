"""Panels as people have them: gaps, repeats, odd files, and too little to go on."""

import numpy as np
import pandas as pd
import pytest

from tariffopt.errors import InputError
from tests.credibility.builders import MODELS, fit, panel, premiums, random_panel

pytestmark = pytest.mark.filterwarnings("error")


def said(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.mark.parametrize("model", MODELS)
def test_no_weight_no_value_and_no_row_are_the_same(model):
    frame = random_panel(0)
    gone = frame.index % 7 == 3
    expected = premiums(frame[~gone], model)
    assert premiums(frame.assign(w=frame["w"].mask(gone, 0)), model) == pytest.approx(expected)
    empty = fit(frame.assign(y=frame["y"].mask(gone)), model)
    assert empty.premiums["premium"].to_numpy() == pytest.approx(expected)
    assert said(empty, 'lines 4, 11, 18, 25, 32 and 8 more: "y" is empty')


@pytest.mark.parametrize("model", MODELS)
def test_a_group_without_experience_gets_the_collective_premium(model):
    frame = random_panel(1)
    found = fit(frame.assign(w=frame["w"].mask(frame["g"] == 3, 0)), model)
    third = found.premiums.iloc[2]
    assert third["premium"] == pytest.approx(found.structure["collective_premium"])
    assert (third["group"], third["periods"], np.isnan(third["own_premium"])) == ("3", 0, True)
    assert said(found, "no experience for group 3")
    others = np.delete(found.premiums["premium"], 2)
    assert others == pytest.approx(premiums(frame[frame["g"] != 3], model))


@pytest.mark.parametrize("model", MODELS)
def test_repeated_rows_are_pooled_with_a_warning(model):
    frame = random_panel(2)
    halves = [frame.assign(y=frame["y"] + shift, w=frame["w"] / 2) for shift in (-5, 5)]
    found = fit(pd.concat(halves), model)
    assert found.premiums["premium"].to_numpy() == pytest.approx(premiums(frame, model))
    assert said(found, "are pooled")


def test_a_period_that_no_group_has_is_a_gap_in_time():
    lines = np.array([[10.0], [30], [20]]) + np.array([[1], [2], [4]]) * np.arange(1, 7)
    frame = panel(lines).query("t not in (3, 4)")
    assert premiums(frame, "hachemeister") == pytest.approx([17, 44, 48])


def test_next_years_weights_may_stand_in_the_file():
    frame = random_panel(3)
    planned = pd.DataFrame({"g": [1, 2], "t": 10, "y": np.nan, "w": 5.0})
    found = fit(pd.concat([frame, planned]), "hachemeister")
    assert found.next_period == "10"
    assert found.premiums["premium"].to_numpy() == pytest.approx(premiums(frame, "hachemeister"))


@pytest.mark.parametrize("kind", ["timestamps", "dates", "periods"])
def test_periods_may_be_dates(kind):
    frame = random_panel(4)
    quarters = pd.period_range("2018Q2", periods=10, freq="Q")[frame["t"]]
    labels = {
        "timestamps": quarters.to_timestamp(),
        "dates": quarters.to_timestamp(how="end").date,
        "periods": quarters,
    }
    dated = premiums(frame.assign(t=labels[kind]), "hachemeister")
    assert dated == pytest.approx(premiums(frame, "hachemeister"))


def test_only_a_trend_needs_periods_in_time():
    frame = random_panel(5)
    named = frame.assign(t=[chr(96 + t) * 2 for t in frame["t"]])
    assert fit(named).next_period is None
    assert premiums(named) == pytest.approx(premiums(frame))
    with pytest.raises(InputError, match="cannot be placed in time"):
        fit(named, "hachemeister")


def test_a_file_from_a_european_spreadsheet(tmp_path):
    frame = random_panel(6).round(2)
    frame["g"] = [
        f"Zürich {g:02}" if t % 3 else f" zürich {g:02}" for g, t in frame[["g", "t"]].values
    ]
    text = "Claims by year\n\n" + frame.to_csv(sep=";", decimal=",", index=False).replace(
        "y;", "Y ;"
    )
    (tmp_path / "panel.csv").write_text(text, encoding="utf-16")
    found = fit(tmp_path / "panel.csv").premiums
    assert found["premium"].to_numpy() == pytest.approx(premiums(random_panel(6).round(2)))
    assert found["group"][0] == "Zürich 01"


def test_a_loss_without_weight_is_named():
    frame = panel([[4, 6, 700], [9, 12, 10]], [[1, 1, 0], [1, 1, 1]])
    assert said(fit(frame, value_is="total"), 'line 3: "y" of 700 in all has no weight')


@pytest.mark.parametrize("model", ["hachemeister", "quantile_regression"])
def test_a_negative_premium_is_the_first_warning(model):
    found = fit(panel([[50, 41, 29, 21, 9, 1], [50, 52, 55, 55, 59, 60], [9] * 6]), model)
    assert found.premiums["premium"][0] < 0
    assert found.warnings[0].startswith("The premium is negative for group 1:")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("value", [0, 5])
def test_equal_values_give_that_value(model, value):
    found = fit(panel(np.full((3, 6), value)), model)
    assert found.premiums["premium"].tolist() == pytest.approx([value] * 3)
    assert said(found, "The premium is 0") == (value == 0)


@pytest.mark.parametrize("model", MODELS)
def test_groups_that_never_vary_are_believed(model):
    assert premiums(panel([[3] * 6, [5] * 6, [10] * 6]), model) == pytest.approx([3, 5, 10])


@pytest.mark.parametrize("model", ["quantile", "quantile_regression"])
def test_a_group_too_short_for_the_quantile_gets_the_collective(model):
    frame = random_panel(7, periods=14).query("g != 2 or t < 4")
    found = fit(frame, model, level=0.75)
    assert found.premiums["premium"][1] == pytest.approx(found.structure["collective_premium"])
    assert said(found, "the collective premium applies to group 2.")


@pytest.mark.parametrize(("periods", "rough"), [(7, True), (8, False)])
def test_a_median_of_few_periods_has_a_rough_variance(periods, rough):
    values = np.random.default_rng(8).normal([[0], [5], [9]], 1, (3, periods))
    assert said(fit(panel(values + 50), "quantile"), "too few periods for a 95% interval") == rough


@pytest.mark.parametrize("seed", range(25))
def test_any_small_panel_gives_premiums_or_a_message(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 7, 2)
    frame = panel(rng.poisson(rng.choice([0.3, 20]), shape), rng.choice([0, 1, 1, 1e6], shape))
    for model in MODELS:
        try:
            assert np.isfinite(premiums(frame, model)).all()
        except InputError as error:
            assert "needs" in str(error) or "no row" in str(error)


GOOD = panel([[1, 2, 4, 3], [5, 7, 6, 9]])


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (GOOD, {"model": "buhlman"}, 'Did you mean "buhlmann_straub"'),
        (GOOD, {"value_is": "totals"}, 'Did you mean "total"'),
        (GOOD, {"weight": "W8"}, r'no column "W8" \(weight\)'),
        (GOOD, {"weight": "y"}, "both the value and the weight"),
        (GOOD, {"level": 0.9}, "estimates a mean"),
        (GOOD, {"format": {"delimeter": ";"}}, 'Did you mean "delimiter"'),
        (GOOD, {"model": "quantile", "level": 90}, "between 0 and 1"),
        (GOOD, {"model": "quantile", "level": 0.9}, "at least 10 periods; the two longest have 4"),
        (GOOD.query("g == 1"), {}, "at least two with a value"),
        (GOOD.query("t == 1"), {}, "No group has more than one period"),
        (GOOD.query("t < 3"), {"model": "hachemeister"}, "A trend needs"),
        (GOOD.assign(w=0), {}, "no row with a value and a positive weight"),
        (GOOD.assign(w=[1, -2] * 4), {}, 'line 2, column "w": the weight is -2'),
        (GOOD.assign(w=[1, None] * 4), {}, "the weight is empty beside a value"),
        (GOOD.assign(g=["a", ""] * 4), {}, 'line 2, column "g": the cell is empty'),
        (GOOD.assign(y=["1", "many"] * 4), {}, '"many" is not a number'),
        (GOOD.iloc[:0], {}, "no row"),
    ],
)
def test_what_cannot_work_gets_one_message(frame, options, message):
    with pytest.raises(InputError, match=message):
        fit(frame, **options)
