"""The public portfolios, as they are."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tariffopt.errors import InputError
from tariffopt.loss.fit import fit_loss
from tariffopt.settings.loss import LossSettings
from tests.loss.builders import all_cells, dummies, estimated, fit, motor_liability, reference_fit

MODELS = [
    {},
    {"frequency": "negative_binomial", "severity": "inverse_gaussian"},
    {"model": "tweedie"},
]
MOTORCYCLES = {"exposure": "duration", "claim_count": "antskad", "claim_amount": "skadkost"}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def french(data_dir):
    return motor_liability(data_dir, frequency="negative_binomial")


def test_australian_motor_equals_statsmodels(data_dir):
    frame = pd.read_csv(data_dir / "dataCar.csv.gz")
    data = {"exposure": "exposure", "claim_count": "numclaims", "claim_amount": "claimcst0"}
    portfolio, model = fit(frame, ["area", "agecat", "veh_age", "veh_body", "gender"], data)
    assert portfolio.exposure @ model.moments(portfolio.codes).mean == pytest.approx(
        9_315_790, abs=1
    )
    assert model.warnings == ()
    paid, table = frame[frame.numclaims > 0], estimated(model, "severity")
    gamma, average = sm.families.Gamma(sm.families.links.Log()), paid.claimcst0 / paid.numclaims
    theirs = reference_fit(average, dummies(paid, table), gamma, paid.numclaims)
    np.testing.assert_allclose(
        table[["estimate", "standard_error"]].T, [theirs.params, theirs.bse], 1e-6
    )


@pytest.mark.parametrize("loss", [{}, {"frequency": "negative_binomial"}, {"model": "tweedie"}])
def test_motorcycles_with_many_ages_without_claims(data_dir, loss):
    data = MOTORCYCLES | {"path": data_dir / "dataOhlsson.csv.gz"}
    portfolio, model = fit(None, ["zon", "mcklass", "agarald"], data, **loss)
    mean = model.moments(all_cells(portfolio)).mean
    assert np.isfinite(mean).all()
    assert mean.min() > 0
    assert any("No claims for agarald" in warning for warning in model.warnings)


def test_an_inverse_gaussian_fit_that_runs_away_on_thin_levels_is_refused(data_dir):
    data = MOTORCYCLES | {"path": data_dir / "dataOhlsson.csv.gz"}
    with pytest.raises(InputError, match="times their cost"):
        fit(None, ["zon", "mcklass", "agarald"], data, severity="inverse_gaussian")


@pytest.mark.parametrize("loss", MODELS)
def test_swedish_cells(data_dir, loss):
    data = {"exposure": "Insured", "claim_count": "Claims", "claim_amount": "Payment"}
    data["path"] = data_dir / "swautoins.csv"
    _, model = fit(None, ["Kilometres", "Zone", "Bonus", "Make"], data, **loss)
    found = model.parameters()
    assert found["fitted_cost"] == pytest.approx(found["observed_cost"], rel=0.02)


@pytest.mark.parametrize("loss", MODELS)
def test_french_motor_converges_without_a_threshold_and_names_its_largest_claim(french, loss):
    model = fit_loss(french, LossSettings(**loss))
    found = model.parameters()
    assert found["fitted_cost"] == pytest.approx(found["observed_cost"], rel=0.03)
    assert any("One claim of 4,075,401" in warning for warning in model.warnings)


def test_with_a_threshold_the_largest_claim_sets_no_levels_price(french):
    claims, largest = french.claims, french.claims.sizes.argmax()
    sizes = np.where(np.arange(len(claims.sizes)) == largest, 1000.0, claims.sizes)
    modest = replace(claims, sizes=sizes, amount=np.bincount(claims.size_entry, sizes))

    def largest_move(settings):
        """How far the claim moves any level against the others of its factor, as a ratio."""
        one, other = (fit_loss(replace(french, claims=c), settings) for c in (claims, modest))
        pairs = zip(one.log_effects(), other.log_effects(), strict=True)
        return np.exp(max(np.ptp(with_it - without) for with_it, without in pairs))

    capped = LossSettings(large_claim_threshold=50_000)
    assert largest_move(LossSettings()) > 1.8
    assert largest_move(capped) < 1.06
    total = french.exposure @ fit_loss(french, capped).moments(french.codes).mean
    assert total == pytest.approx(claims.amount.sum(), rel=0.001)


def test_french_motor_with_credibility_factors(french):
    factors = tuple(
        replace(f, credibility=f.name in ("Region", "VehBrand")) for f in french.factors
    )
    model = fit_loss(replace(french, factors=factors), LossSettings(large_claim_threshold=50_000))
    found = model.parameters()
    assert found["fitted_cost"] == pytest.approx(found["observed_cost"], rel=0.01)
    assert found["frequency_Region_between_variance"] > 0
    totals = model.bootstrap_totals(french.exposure, 16, np.random.default_rng(0))
    assert np.median(totals) == pytest.approx(found["fitted_cost"], rel=0.15)
