"""The [premium] table of a study."""

from typing import Literal

from pydantic import Field

from tariffopt.settings.base import Number, Settings

Principle = Literal[
    "expected_value",
    "standard_deviation",
    "wang",
    "value_at_risk",
    "quantile_loading",
    "two_part_quantile",
    "expectile",
    "chebyshev",
    "chance",
    "collective",
]


class TotalSettings(Settings):
    """The loss that the whole portfolio's premiums must pay for."""

    amount: Number | None = Field(None, gt=0)
    """A given total."""
    method: Literal["bootstrap", "resample", "normal"] | None = None
    """How to find the total as a quantile of the portfolio's loss."""
    level: Number = Field(0.995, gt=0, lt=1)
    """That quantile's level."""
    replicates: int = Field(10_000, ge=100)
    """The number of simulated years."""
    seed: int = Field(1, ge=0)
    """The seed of the simulation."""


class PremiumSettings(Settings):
    """How a loss model becomes each cell's target premium."""

    principle: Principle = "expected_value"
    """The premium principle."""
    loading: Number | None = None
    """The principle's free parameter; solved for when a total is set."""
    loss_ratio: Number = Field(1.0, gt=0)
    """The target is the principle's premium divided by this."""
    epsilon: Number = Field(0.1, gt=0, lt=1)
    """For chebyshev, chance and collective: the probability that losses exceed the premium."""
    by: tuple[str, ...] | None = None
    """For chebyshev and chance: the factors whose segments must each hold; left out, each cell."""
    weights: Literal["exposure", "equal", "variance"] = "exposure"
    """How a segment's loading is shared among its cells."""
    level: Number = Field(0.95, gt=0, lt=1)
    """For quantile_loading: the level of the quantile."""
    volume: Literal["exposure", "policies"] = "exposure"
    """With "policies", each policy counts as a full year in every sum."""
    total: TotalSettings | None = None
    """The portfolio's total, which the targets share from the top down."""
