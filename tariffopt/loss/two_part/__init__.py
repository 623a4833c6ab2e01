"""The two-part model: whether a policy-year has a claim, and what its claims then cost in all."""

from tariffopt.loss.two_part.fit import fit_two_part

__all__ = ["fit_two_part"]
