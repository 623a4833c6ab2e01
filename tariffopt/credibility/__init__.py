"""Credibility premiums: each group's own experience, weighed against the collective's."""

from tariffopt.credibility.fit import CredibilityFit, fit_credibility

__all__ = ["CredibilityFit", "fit_credibility"]
