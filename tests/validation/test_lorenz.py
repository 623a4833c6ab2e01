"""Lorenz curves, Gini indices, double lift and scores on arrays."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tariffopt.errors import InputError
from tariffopt.validation.lorenz import (
    double_lift,
    gini_index,
    gini_matrix,
    lorenz_curve,
    premium_gini,
)
from tariffopt.validation.scores import deviance, rmse

TRUE = np.array([100.0, 150, 220, 300, 500])
BASE = np.array([180.0, 170, 260, 240, 330])


def policies(rng, rows):
    """Five classes, so nearly all relativities tie."""
    kind, exposure = rng.integers(0, 5, rows), rng.uniform(0.2, 1, rows)
    loss = rng.gamma(2.0 * rng.poisson(exposure * TRUE[kind] / 1000), 500)
    return loss, TRUE[kind], BASE[kind], exposure


def by_pairs(loss, premium, base, exposure):
    """The index from its definition over all pairs of rows, in which ties count for nothing."""
    sign = np.sign(np.subtract.outer(premium / base, premium / base))
    return loss @ sign @ (base * exposure) / loss.sum() / (base * exposure).sum()


def test_a_curve_worked_by_hand():
    loss, premium, base = [2, 5, 6, 6, 17], [5, 5, 6, 6, 20], [4, 2, 6, 8, 16]
    curve = lorenz_curve(loss, premium, base)  # relativities 1.25, 2.5, 1, 0.75, 1.25
    assert curve["premium_share"].tolist() == pytest.approx(np.array([0, 8, 14, 34, 36]) / 36)
    assert curve["loss_share"].tolist() == pytest.approx(np.array([0, 6, 12, 31, 36]) / 36)
    area = np.trapezoid(curve["loss_share"], curve["premium_share"])
    assert gini_index(loss, premium, base).gini == pytest.approx(1 - 2 * area)


@pytest.mark.parametrize("seed", range(5))
def test_the_index_equals_its_definition_over_pairs(seed):
    rows = policies(np.random.default_rng(seed), 300)
    assert gini_index(*rows).gini == pytest.approx(by_pairs(*rows), abs=1e-12)


def test_row_order_and_units_do_not_matter():
    rng = np.random.default_rng(1)
    rows = policies(rng, 2000)
    for order in (rng.permutation(2000), np.argsort(rows[0]), np.argsort(-rows[0])):
        other = [column[order] for column in rows]
        pd.testing.assert_frame_equal(lorenz_curve(*other), lorenz_curve(*rows))
        pd.testing.assert_frame_equal(double_lift(*other), double_lift(*rows))
        scaled = [column * unit for column, unit in zip(other, (1e-3, 7, 1e6, 12), strict=True)]
        assert gini_index(*scaled) == pytest.approx(gini_index(*rows))


def test_rounding_noise_does_not_rank_equal_tariffs():
    loss, premium, _, exposure = policies(np.random.default_rng(2), 2000)
    noisy = 1.3 * premium * (1 + 1e-9 * (loss > 0))
    assert gini_index(loss, noisy, premium, exposure) == (0, 0)


@pytest.mark.parametrize("tied", [True, False])
def test_standard_errors_match_the_spread_over_simulated_portfolios(tied):
    rng = np.random.default_rng(3)
    found = []
    for _ in range(1000):
        loss, premium, base, exposure = policies(rng, 2000)
        noise = 1.0 if tied else rng.lognormal(0, 0.3, 2000)
        found.append(gini_index(loss, premium * noise, base, exposure))
    gini, error = np.array(found).T
    assert error.mean() == pytest.approx(gini.std(), rel=0.06)
    assert np.mean(np.abs(gini - gini.mean()) < 1.96 * error) == pytest.approx(0.95, abs=0.02)


def test_the_standard_error_is_the_jackknifes():
    rows = policies(np.random.default_rng(4), 1500)
    left_out = [gini_index(*(np.delete(column, at) for column in rows)).gini for at in range(1500)]
    jackknife = np.sqrt(1499 * np.var(left_out))
    assert gini_index(*rows).standard_error == pytest.approx(jackknife, rel=0.02)


def test_min_max_chooses_the_true_premium():
    loss, premium, base, exposure = policies(np.random.default_rng(5), 50_000)
    matrix = gini_matrix(loss, {"flat": 1.0, "old": base, "true": premium}, exposure)
    assert matrix.choice == "true"
    assert matrix.min_max["base"].tolist() == ["true", "old", "flat"]
    assert matrix.min_max["competitor"].iloc[2] == "true"
    assert matrix.gini.at["old", "true"] == gini_index(loss, premium, base, exposure).gini
    assert np.diag(matrix.gini).tolist() == [0, 0, 0]


def test_a_model_is_not_its_own_competitor():
    matrix = gini_matrix([1, 3], pd.DataFrame({"good": [1, 3], "bad": [3, 1]}).assign(good=[1, 2]))
    assert matrix.min_max.iloc[0].tolist()[:2] == ["good", "bad"]
    assert matrix.min_max["gini"].iloc[0] < 0


def test_the_plain_index_is_half_the_relative_mean_difference():
    weight = np.array([3.0, 1, 2, 5, 4])
    each = np.repeat(TRUE, weight.astype(int))
    expected = np.abs(np.subtract.outer(each, each)).mean() / (2 * each.mean())
    assert premium_gini(TRUE, weight) == pytest.approx(expected)
    assert premium_gini(each) == pytest.approx(expected)
    assert premium_gini([7, 7, 7]) == 0


def test_double_lift_bands_hold_equal_exposure_and_all_the_loss():
    rng = np.random.default_rng(6)
    loss, premium, base, exposure = policies(rng, 5000)
    lift = double_lift(loss, premium * rng.lognormal(0, 0.1, 5000), base, exposure, bands=8)
    assert lift["exposure"].tolist() == pytest.approx([exposure.sum() / 8] * 8, abs=1)
    assert lift["actual"] @ lift["exposure"] == pytest.approx(loss.sum())
    assert lift["relativity"].is_monotonic_increasing


def test_double_lift_never_splits_a_tie():
    lift = double_lift(*policies(np.random.default_rng(7), 5000))
    assert lift["relativity"].tolist() == pytest.approx(np.sort(TRUE / BASE))


def test_scores_agree_with_statsmodels():
    loss, premium, _, exposure = policies(np.random.default_rng(8), 500)
    expected = premium * exposure
    total = sm.families.Poisson().deviance(loss, expected)
    assert deviance(loss, premium, exposure) == pytest.approx(total / exposure.sum())
    assert rmse(loss, premium, exposure) == pytest.approx(
        sm.tools.eval_measures.rmse(loss, expected)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, 2, 3]), "loss has 2, premium has 3"),
        (([], []), "loss has 0"),
        (([1, 2], [1, 0]), "premium must be positive in every row, but is 0 at position 1"),
        (([1, np.nan], [1, 2]), "loss must be 0 or more"),
        (([1, 2], ["a", "b"]), "premium must hold numbers"),
        (([1, 2], [[1], [2]]), "one column"),
        (([0, 0], [1, 2]), "needs some loss"),
    ],
)
def test_bad_arrays_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        gini_index(*arguments)
