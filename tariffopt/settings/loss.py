"""The [loss] table of a study."""

from typing import Literal

from pydantic import Field

from tariffopt.settings.base import Number, Settings
from tariffopt.settings.data import ClaimsFile

Link = Literal["log", "identity", "sqrt", "inverse", "inverse_squared"]
Severity = Literal[
    "gamma",
    "inverse_gaussian",
    "generalized_gamma",
    "quantile",
    "quantile_functions",
    "expectile",
    "expectile_functions",
]


class ModelSettings(Settings):
    """One model of claim cost."""

    model: Literal["frequency_severity", "tweedie", "two_part", "given", "credibility"] = (
        "frequency_severity"
    )
    """The kind of model."""
    frequency: Literal["poisson", "overdispersed_poisson", "negative_binomial"] = "poisson"
    """The law of claim counts."""
    severity: Severity = "gamma"
    """The law of claim sizes; all but the first two need model = "two_part"."""
    frequency_factors: tuple[str, ...] | None = None
    """The factors of the frequency part; left out, all."""
    severity_factors: tuple[str, ...] | None = None
    """The factors of the severity part; left out, all."""
    frequency_link: Link = "log"
    """The link of the frequency GLM."""
    severity_link: Link = "log"
    """The link of the severity GLM."""
    power: Number | None = Field(None, gt=1, lt=2)
    """Tweedie's power; left out, it is estimated."""
    dispersion: Literal["pearson", "likelihood"] = "pearson"
    """How the dispersion of claim sizes is estimated."""
    basis: Literal["polynomial", "legendre", "normal"] = "polynomial"
    """The basis of coefficient functions."""
    degree: int = Field(2, ge=1, le=8)
    """The degree of a polynomial or Legendre basis."""
    mean_severity: Literal["gamma", "inverse_gaussian"] | None = None
    """Take a quantile or expectile model's mean and variance from this GLM."""
    mean: str | None = None
    """For "given": the column of a policy-year's expected loss."""
    variance: str | None = None
    """For "given": the column of a policy-year's variance."""
    credibility: Literal["buhlmann_straub", "hachemeister", "quantile", "quantile_regression"] = (
        "buhlmann_straub"
    )
    """For "credibility": the model, whose groups are the cells and periods are data.period."""
    credibility_level: Number = Field(0.5, gt=0, lt=1)
    """The quantile level of the two quantile credibility models."""
    inflation: Number = Field(0.0, gt=-1)
    """Growth of claim sizes up to the period priced, as a share."""
    large_claim_threshold: Number | None = Field(None, gt=0)
    """Cap claims here for the fit, and spread the excess back."""


class ComponentSettings(ModelSettings):
    """A part of the loss with its own columns and model, such as bodily injury."""

    name: str
    """The component's name."""
    claim_count: str | None = None
    """The column of its claim counts."""
    claim_amount: str | None = None
    """The column of its claim amounts."""
    claims: ClaimsFile | None = None
    """Its own claims file, in place of the two columns."""


class LossSettings(ModelSettings):
    """The loss that a premium must pay for."""

    variable_cost: Number = Field(0.0, ge=0)
    """Costs as a share of the claims."""
    fixed_cost: Number = Field(0.0, ge=0)
    """Costs in money for a policy-year."""
    components: tuple[ComponentSettings, ...] = ()
    """Independent parts of the loss, which are added."""
