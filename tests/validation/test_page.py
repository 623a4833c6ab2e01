"""The files that a validation writes."""

import json

import pandas as pd
import pytest

from tariffopt import validate
from tariffopt.validation.page import leading, verdict
from tests.validation.builders import policies, study

MARKUP = "<b>=bold</b>"


@pytest.fixture(scope="module")
def validation():
    frame = policies().replace({"Area": {"A": MARKUP}})
    scenarios = {
        MARKUP: {},
        "capped": {"tariff.max_surcharge": 0.3},
        "broken": {"tariff.step": -1},
    }
    return validate(study({"data.current_premium": "Premium"}, scenarios=scenarios), frame, folds=2)


def test_the_files_hold_the_tables_and_can_be_written_again(validation, tmp_path):
    for _ in range(2):
        assert validation.write(tmp_path) == []
    stems = ["folds", "gini", "levels", "lift", "lorenz", "scores"]
    names = [*(f"{stem}.csv" for stem in stems), "validation.html", "validation.json"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "gini.csv"), validation.gini)
    record = json.loads((tmp_path / "validation.json").read_text())
    assert (record["format_version"], record["choice"]) == (1, MARKUP)


def test_the_verdict_tells_a_clear_winner_from_a_tie(validation):
    assert next(verdict(validation)) == f'"{MARKUP}" has the lowest deviance, clearly.'
    alike = study(sweep={"premium.loss_ratio": [round(0.5 + k / 20, 2) for k in range(10)]})
    tied = validate(alike, policies(1000), folds=2)
    assert "and 5 more cannot be told from it" in next(verdict(tied))
    assert len(leading(tied)) == 8
    assert tied.choice in leading(tied)


def test_the_page_in_a_browser(validation, tmp_path, chromium):
    from playwright.sync_api import sync_playwright

    validation.write(tmp_path)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "validation.html").as_uri())
        assert len(requests) == 1
        assert page.locator("b").count() == 0
        # Three Lorenz charts, a lift chart for each of two scenarios, and two factors.
        assert page.locator("figure.chart").count() == 7
        text = page.inner_text("body")
        assert f'The min-max choice by Gini index is "{MARKUP}".' in text
        assert '"broken" has no score.' in text
        assert "nan" not in text.lower().split()
        assert page.evaluate("document.body.scrollWidth <= window.innerWidth")
