"""Choosing between models: cross-validation, Lorenz curves and Gini indices."""

from tariffopt.validation.lorenz import (
    Gini,
    GiniMatrix,
    double_lift,
    gini_index,
    gini_matrix,
    lorenz_curve,
    premium_gini,
)
from tariffopt.validation.result import Validation
from tariffopt.validation.run import validate
from tariffopt.validation.scores import deviance, rmse

__all__ = [
    "Gini",
    "GiniMatrix",
    "Validation",
    "deviance",
    "double_lift",
    "gini_index",
    "gini_matrix",
    "lorenz_curve",
    "premium_gini",
    "rmse",
    "validate",
]
