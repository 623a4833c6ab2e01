"""tariffopt validate and tariffopt credibility, as a user types them."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from tariffopt import validate
from tariffopt.cli.app import app
from tests.credibility.builders import MODELS, fit, random_panel
from tests.validation.builders import policies, study

SCENARIOS = {"free": {}, "capped": {"tariff.max_surcharge": 0.3}, "broken": {"tariff.step": -1}}
PANEL = "credibility panel.csv --group g --period t --value y --weight w"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    policies().to_csv("policies.csv", index=False)
    random_panel(0).to_csv("panel.csv", index=False)
    plan = study({"data.path": "policies.csv"}, scenarios=SCENARIOS)
    (tmp_path / "study.toml").write_text(plan.to_toml())
    return lambda line: CliRunner().invoke(app, line.split())


def test_validate_writes_what_python_finds(run):
    done = run("validate study.toml --folds 2 --seed 3 --out scored")
    assert done.exit_code == 0
    assert 'The min-max choice by Gini index is "free".' in done.stdout
    assert '"broken" has no score.' in done.stderr
    expected = validate(study(scenarios=SCENARIOS), policies(), folds=2, seed=3)
    pd.testing.assert_frame_equal(pd.read_csv("scored/gini.csv"), expected.gini)


def test_validate_takes_a_holdout_a_scenario_and_overrides(run):
    done = run("validate study.toml --holdout 2023 --scenario free --set premium.loss_ratio=0.5")
    assert done.exit_code == 0
    scores = pd.read_csv("validation/scores.csv")
    assert scores["scenario"].tolist() == ["free", "(flat)"]
    assert scores["loss_ratio"][0] == pytest.approx(scores["actual_over_expected"][0] / 2, rel=0.01)


def test_a_failed_validation_puts_the_last_one_aside(run, tmp_path):
    run("validate study.toml --folds 2 --scenario free")
    failed = run("validate study.toml --holdout 1999")
    assert failed.exit_code == 2
    assert 'no period "1999" among 2020, 2021, 2022, 2023' in failed.stderr
    assert [path.name for path in (tmp_path / "validation").iterdir()] == ["previous"]
    assert (tmp_path / "validation/previous/scores.csv").exists()


def test_a_validation_never_displaces_a_tariff(run, tmp_path):
    assert run("run study.toml --scenario free --out out").exit_code == 0
    refused = run("validate study.toml --out out")
    assert refused.exit_code == 2
    assert "a folder of its own" in refused.stderr
    assert (tmp_path / "out/tariff.json").exists()


@pytest.mark.parametrize("model", MODELS)
def test_credibility_writes_what_python_finds(run, model):
    done = run(f"{PANEL} --model {model} --out premiums.csv")
    assert done.exit_code == 0
    assert "Period priced" in done.stdout
    written = pd.read_csv("premiums.csv", dtype={"group": str})
    assert written.columns.tolist()[:2] == ["group", "premium"]
    pd.testing.assert_frame_equal(written, fit(random_panel(0), model).premiums)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model hachmeister", 'Did you mean "hachemeister"?'),
        ("--out panel.csv --force", "is also an input"),
        ("--out policies.csv", "--force"),
        ("--out premiums.xlsx", "premiums.csv"),
    ],
)
def test_credibility_refuses_with_exit_2(run, options, message):
    refused = run(f"{PANEL} {options}")
    assert refused.exit_code == 2
    assert message in refused.stderr
