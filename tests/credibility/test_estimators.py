"""The four estimators against linear programs, mixed-model algebra and simulation."""

import numpy as np
import pytest
from scipy.optimize import linprog

from tariffopt.credibility.quantiles import quantile_lines, sampling_variance
from tests.credibility.builders import MODELS, fit, panel, premiums, random_panel


@pytest.mark.parametrize("level", [0.1, 0.5, 0.75])
@pytest.mark.parametrize("periods", [2, 5, 12])
def test_quantile_lines_solve_the_linear_program(level, periods):
    rng = np.random.default_rng(periods)
    time = np.cumsum(rng.integers(1, 3, (15, periods)), axis=1) - 30.0
    value = rng.poisson(3, (15, periods)) * rng.choice([1.0, 1000.0], (15, 1))  # many ties
    for t, y, line in zip(time, value, quantile_lines(time, value, level), strict=True):
        best = linprog(
            [0, 0, *[level] * periods, *[1 - level] * periods],
            A_eq=np.column_stack([np.ones(periods), t, np.eye(periods), -np.eye(periods)]),
            b_eq=y,
            bounds=[(None, None)] * 2 + [(0, None)] * 2 * periods,
        )
        residual = y - line[0] - line[1] * t
        assert residual @ (level - (residual < 0)) == pytest.approx(best.fun, abs=1e-7)


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_the_variance_of_a_sample_quantile(level):
    samples = np.random.default_rng(0).exponential(size=(2000, 400))
    true = level / (1 - level)  # p (1 - p) / f^2
    assert sampling_variance(samples, level).mean() == pytest.approx(true, rel=0.06)


@pytest.mark.parametrize("model", ["buhlmann_straub", "hachemeister"])
@pytest.mark.parametrize("seed", range(3))
def test_premiums_are_the_best_linear_predictors(model, seed):
    """With the covariance of all rows written out, including a group of one row."""
    frame = random_panel(seed)
    frame = frame[(frame["g"] != 5) | (frame["t"] == frame.loc[frame["g"] == 5, "t"].min())]
    found = fit(frame, model)
    s = found.structure
    design = np.column_stack([np.ones(len(frame)), frame["t"] - 10])
    if model == "hachemeister":
        cross = s["between_covariance"]
        between = np.array([[s["between_variance"], cross], [cross, s["between_slope_variance"]]])
    else:
        design, between = design[:, :1], np.array([[s["between_variance"]]])
    group, y = frame["g"].to_numpy(), frame["y"].to_numpy()
    covariance = (group[:, None] == group) * (design @ between @ design.T)
    inverse = np.linalg.inv(covariance + np.diag(s["within_variance"] / frame["w"]))
    collective = np.linalg.solve(design.T @ inverse @ design, design.T @ inverse @ y)
    pull = (design @ between)[:, 0] * (inverse @ (y - design @ collective))
    expected = collective[0] + np.bincount(group - 1, pull)
    assert found.premiums["premium"].to_numpy() == pytest.approx(expected)


def simulated(seed, groups, periods, *, trend, noise):
    """A panel with a fifth of its rows missing, and each group's true line at the next period."""
    rng = np.random.default_rng(seed)
    lines = rng.multivariate_normal([200, 2], [[225, 6], [6, 0.64]], groups) * [1, trend]
    weight = rng.lognormal(0, 0.7, (groups, periods))
    centre = lines[:, :1] + lines[:, 1:] * np.arange(-periods, 0)
    frame = panel(centre + noise(rng, weight), weight)
    return frame[rng.random(len(frame)) > 0.2], lines[:, 0]


def assert_beats_both_extremes(found, truth):
    def error(premium):
        return np.nanmean((premium - truth) ** 2)

    ours = error(found.premiums["premium"])
    assert ours < 0.9 * error(found.premiums["own_premium"])
    assert ours < 0.9 * error(found.structure["collective_premium"])


@pytest.mark.parametrize("model", ["buhlmann_straub", "hachemeister"])
def test_the_mean_models_recover_their_structure(model):
    trend = model == "hachemeister"
    frame, truth = simulated(1, 3000, 16, trend=trend, noise=lambda r, w: r.normal(0, 25 / w**0.5))
    found = fit(frame, model)
    s = found.structure
    assert s["collective_premium"] == pytest.approx(200, abs=1)
    assert s["within_variance"] == pytest.approx(625, rel=0.03)
    assert s["between_variance"] == pytest.approx(225, rel=0.1)
    if trend:
        assert s["collective_slope"] == pytest.approx(2, abs=0.1)
        assert s["between_covariance"] == pytest.approx(6, rel=0.25)
        assert s["between_slope_variance"] == pytest.approx(0.64, rel=0.25)
    assert_beats_both_extremes(found, truth)


@pytest.mark.parametrize("model", ["quantile", "quantile_regression"])
@pytest.mark.parametrize("level", [0.5, 0.75])
def test_the_quantile_models_recover_their_structure(model, level):
    trend = model == "quantile_regression"
    frame, truth = simulated(
        2, 1500, 100, trend=trend, noise=lambda r, w: r.logistic(0, 30, w.shape)
    )
    shift = 30 * np.log(level / (1 - level))
    found = fit(frame, model, level=level)
    s = found.structure
    assert s["collective_premium"] == pytest.approx(200 + shift, abs=2)
    assert s["within_variance"] == pytest.approx(900 / (level * (1 - level)), rel=0.1)
    assert s["between_variance"] == pytest.approx(225, rel=0.2)
    if trend:
        assert s["collective_slope"] == pytest.approx(2, abs=0.1)
        assert s["between_covariance"] == pytest.approx(6, rel=0.2)
        assert s["between_slope_variance"] == pytest.approx(0.64, rel=0.1)
    assert_beats_both_extremes(found, truth + shift)


def test_quantile_regression_helps_on_twelve_periods_with_heavy_tails():
    frame, truth = simulated(3, 1000, 15, trend=1, noise=lambda r, w: 10 * r.standard_t(2, w.shape))
    found = fit(frame, "quantile_regression")
    assert_beats_both_extremes(found, truth)
    by_means = premiums(frame, "hachemeister", weight=None)
    assert np.abs(found.premiums["premium"] - truth).mean() < np.abs(by_means - truth).mean()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_premiums_ignore_row_order_units_and_the_origin_of_time(model, seed):
    frame = random_panel(seed)
    plain = premiums(frame, model)
    quarters = [f"Q{t % 4 + 1} {2019 + t // 4}" for t in frame["t"]]
    for money, size in ((1e-6, 1e8), (1e9, 1e-3)):
        other = frame.assign(t=quarters, y=frame["y"] * frame["w"] * money * size)
        other = other.assign(w=frame["w"] * size).sample(frac=1, random_state=seed)
        found = premiums(other, model, value_is="total")
        assert found == pytest.approx(plain * money, rel=1e-6, abs=0)


@pytest.mark.parametrize("model", ["hachemeister", "quantile_regression"])
def test_a_common_trend_is_passed_through(model):
    frame = random_panel(5)
    steeper = frame.assign(y=frame["y"] + 7 * frame["t"])
    assert premiums(steeper, model) == pytest.approx(premiums(frame, model) + 70, rel=1e-6)
