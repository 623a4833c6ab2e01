"""Fits on cells against statsmodels on the policy rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from tests.loss.builders import (
    cell_levels,
    dummies,
    estimated,
    fit,
    law_moments,
    reference_fit,
    simulate,
)

links = sm.families.links
LINKS = {
    "log": links.Log(),
    "identity": links.Identity(),
    "sqrt": links.Sqrt(),
    "inverse": links.InversePower(),
    "inverse_squared": links.InverseSquared(),
}
SIZES = {"gamma": (sm.families.Gamma, 2), "inverse_gaussian": (sm.families.InverseGaussian, 3)}
FRAME = simulate(heterogeneity=0.8)
PAID = FRAME[FRAME["count"] > 0]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def assert_same_table(table, theirs):
    np.testing.assert_allclose(table["estimate"], theirs.params, rtol=1e-6)
    np.testing.assert_allclose(table["standard_error"], theirs.bse, rtol=1e-6)


def frequency_on_rows(frame, table, link="log", scale=None):
    family, rate = sm.families.Poisson(LINKS[link], check_link=False), frame["count"] / frame.years
    # statsmodels has no line search, so under some links it must start near the answer.
    start = 1.1 * table["estimate"].to_numpy()
    return reference_fit(rate, dummies(frame, table), family, frame.years, scale, start)


def severity_on_rows(paid, table, law="gamma", link="log"):
    family, average = SIZES[law][0](LINKS[link], check_link=False), paid.amount / paid["count"]
    start = np.eye(len(table))[0] * LINKS[link](average.mean())
    return reference_fit(average, dummies(paid, table), family, paid["count"], start=start)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("law", SIZES)
@pytest.mark.parametrize("frequency", ["poisson", "overdispersed_poisson"])
def test_coefficients_errors_dispersions_and_moments(frequency, law, link):
    keys = {"frequency_link": link, "severity_link": link}
    portfolio, model = fit(FRAME, frequency=frequency, severity=law, **keys)
    counts, sizes = estimated(model, "frequency"), estimated(model, "severity")
    count = frequency_on_rows(FRAME, counts, link, None if frequency == "poisson" else "X2")
    size = severity_on_rows(PAID, sizes, law, link)
    assert_same_table(counts, count)
    assert_same_table(sizes, size)
    assert model.parameters()["frequency_dispersion"] == pytest.approx(count.scale, rel=1e-7)
    assert model.parameters()["severity_dispersion"] == pytest.approx(size.scale, rel=1e-7)

    cells = cell_levels(portfolio)
    n, x = count.predict(dummies(cells, counts)), size.predict(dummies(cells, sizes))
    variance = n * size.scale * x ** SIZES[law][1] + count.scale * n * x**2
    np.testing.assert_allclose(model.moments(portfolio.codes), [n * x, variance], rtol=1e-6)
    np.testing.assert_allclose(law_moments(model.law(portfolio.codes)), [n * x, variance], 1e-6)
    assert (model.log_effects() is not None) == (link == "log")


def test_negative_binomial_equals_maximum_likelihood_on_the_rows():
    portfolio, model = fit(FRAME, frequency="negative_binomial")
    table, alpha = estimated(model, "frequency"), model.parameters()["frequency_heterogeneity"]
    columns, years = dummies(FRAME, table), FRAME.years.to_numpy()
    joint = sm.NegativeBinomial(FRAME["count"].to_numpy(), columns, exposure=years)
    joint = joint.fit(method="newton", disp=0, start_params=[*table["estimate"] * 0.9, 0.7])
    np.testing.assert_allclose([*table["estimate"], alpha], joint.params, rtol=1e-5)
    family = sm.families.NegativeBinomial(alpha=alpha)
    count = reference_fit(FRAME["count"], columns, family, exposure=years)
    assert_same_table(table, count)

    n, part = count.predict(dummies(cell_levels(portfolio), table)), model.law(portfolio.codes)
    np.testing.assert_allclose(part.parts[0].count_variance, n + alpha * n**2, rtol=1e-6)
    np.testing.assert_allclose(law_moments(part), model.moments(portfolio.codes))


def test_negative_binomial_with_another_link_maximises_the_likelihood_of_the_rows():
    _, model = fit(FRAME, frequency="negative_binomial", frequency_link="sqrt")
    table, alpha = estimated(model, "frequency"), model.parameters()["frequency_heterogeneity"]
    columns = dummies(FRAME, table)

    def misfit(point):
        mean, shape = FRAME.years * (columns @ point[:-1]) ** 2, 1 / point[-1]
        return -stats.nbinom.logpmf(FRAME["count"], shape, shape / (shape + mean)).sum()

    point = np.array([*table["estimate"], alpha])
    assert np.abs(optimize.approx_fprime(point, misfit, 1e-7)).max() < 0.01


def test_counts_without_overdispersion_make_the_negative_binomial_poisson():
    frame = FRAME.assign(count=FRAME["count"].clip(upper=1))
    portfolio, model = fit(frame, frequency="negative_binomial")
    assert any("is the Poisson model" in warning for warning in model.warnings)
    assert model.law(portfolio.codes).parts[0].count == "poisson"
    poisson = fit(frame)[1].moments(portfolio.codes)
    np.testing.assert_allclose(model.moments(portfolio.codes), poisson)


def test_the_negative_binomial_warns_that_summed_cells_are_not_policies():
    frame = FRAME.assign(batch=FRAME.index % 5, count=FRAME["count"] * (1 + FRAME.index % 5))
    cells = frame.groupby(["area", "age", "use", "batch"], as_index=False).sum()
    _, model = fit(cells, frequency="negative_binomial")
    assert any("look like cells" in warning for warning in model.warnings)


@pytest.mark.parametrize("law", SIZES)
def test_the_dispersion_by_likelihood_maximises_scipys_density(law):
    _, model = fit(FRAME, severity=law, dispersion="likelihood")
    mean = severity_on_rows(PAID, estimated(model, "severity"), law).fittedvalues
    count, average = PAID["count"].to_numpy(), (PAID.amount / PAID["count"]).to_numpy()

    def misfit(log_dispersion):
        shape = count / np.exp(log_dispersion)
        if law == "gamma":
            return -stats.gamma.logpdf(average, shape, scale=mean / shape).sum()
        return -stats.invgauss.logpdf(average, mean / shape, scale=shape).sum()

    best, found = optimize.minimize_scalar(misfit, (-8, 0)), model.parameters()
    assert found["severity_dispersion"] == pytest.approx(np.exp(best.x), rel=1e-5)
    assert found["severity_log_likelihood"] == pytest.approx(-best.fun, rel=1e-9)


def test_each_part_has_its_own_factors():
    portfolio, model = fit(FRAME, frequency_factors=["use", "area"], severity_factors=[])
    counts = estimated(model, "frequency")
    assert set(counts["factor"]) == {"(intercept)", "area", "use"}
    count = frequency_on_rows(FRAME, counts).predict(dummies(cell_levels(portfolio), counts))
    mean = count * FRAME.amount.sum() / FRAME["count"].sum()
    np.testing.assert_allclose(model.moments(portfolio.codes).mean, mean)
    effects = sum(effect[portfolio.codes[:, at]] for at, effect in enumerate(model.log_effects()))
    np.testing.assert_allclose(np.exp(effects), mean)
    assert any("names age, so" in warning for warning in model.warnings)


def test_open_claims_count_for_frequency_only():
    frame = FRAME.assign(amount=FRAME.amount.where(FRAME.index % 4 > 0, 0))
    data = {"exposure": "years", "claim_count": "count", "claim_amount": "amount"}
    _, model = fit(frame, data=data | {"claims_without_amount": "open"})
    counts, sizes = estimated(model, "frequency"), estimated(model, "severity")
    assert_same_table(counts, frequency_on_rows(frame, counts))
    assert_same_table(sizes, severity_on_rows(frame[frame.amount > 0], sizes))
    assert any("above the observed" in w and "open claims" in w for w in model.warnings)


def test_a_claims_file_gives_the_fit_of_the_policy_rows():
    claims = PAID.loc[PAID.index.repeat(PAID["count"])].rename_axis("id").reset_index()
    share = np.random.default_rng(0).random(len(claims))
    share /= pd.Series(share).groupby(claims.id).transform("sum")
    claims = pd.DataFrame({"id": claims.id, "paid": claims.amount * share})
    data = {"exposure": "years", "claims": {"key": "id", "amount": "paid"}}
    portfolio, model = fit(FRAME.assign(id=FRAME.index), data=data, claims=claims)
    assert portfolio.claims.sizes is not None
    on_rows = fit(FRAME)[1].moments(portfolio.codes)
    np.testing.assert_allclose(model.moments(portfolio.codes), on_rows, rtol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_mean_does_not_depend_on_row_order_split_rows_or_the_unit_of_money(seed):
    rng, frame = np.random.default_rng(seed), simulate(seed, policies=40 * 3**seed)
    portfolio, model = fit(frame)
    share = rng.uniform(0.1, 0.9, len(frame))
    first = frame.assign(years=frame.years * share, count=frame["count"] // 2)
    first["amount"] *= np.where(first["count"] > 0, share, 0)
    rest = frame.assign(
        **{name: frame[name] - first[name] for name in ("years", "count", "amount")}
    )
    variants = [(frame.sample(frac=1, random_state=seed), 1), (pd.concat([first, rest]), 1)]
    variants += [(frame.assign(amount=frame.amount * unit), unit) for unit in (1e-3, 1e6)]
    for variant, unit in variants:
        mean = fit(variant.reset_index(drop=True))[1].moments(portfolio.codes).mean
        np.testing.assert_allclose(mean / unit, model.moments(portfolio.codes).mean, rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-3, 1e6])
@pytest.mark.parametrize(
    "loss",
    [
        {"severity": "inverse_gaussian", "severity_link": "inverse_squared"},
        {"severity_link": "identity", "dispersion": "likelihood"},
        {"model": "tweedie"},
    ],
)
def test_other_models_are_free_of_the_unit_of_money_too(loss, unit):
    portfolio, model = fit(FRAME, **loss)
    mean, variance = fit(FRAME.assign(amount=FRAME.amount * unit), **loss)[1].moments(
        portfolio.codes
    )
    np.testing.assert_allclose(
        [mean / unit, variance / unit**2], model.moments(portfolio.codes), 1e-5
    )


def test_a_model_travels_to_workers():
    portfolio, model = fit(FRAME, frequency="negative_binomial", large_claim_threshold=4000.0)
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.moments(portfolio.codes), model.moments(portfolio.codes))
