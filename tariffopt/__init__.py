"""From policy data to the best multiplicative tariff that obeys the business's rules.

Each name is imported on first use, so that pricing never waits for the solvers.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "credibility": ["CredibilityFit", "fit_credibility"],
    "errors": ["InfeasibleError", "InputError", "Remedy", "SolverError", "TariffoptError"],
    "loss.two_part.eqrm": ["Eqrm", "fit_eqrm"],
    "result": ["Result"],
    "settings.basis": ["Basis"],
    "sheets.impact": ["premium_changes"],
    "sheets.rating": ["loss_ratios", "rating_table"],
    "settings.rules": ["CustomRule"],
    "study": ["Study"],
    "tariff": ["Tariff"],
    "validation": [
        *("Gini", "GiniMatrix", "Validation", "deviance", "double_lift", "gini_index"),
        *("gini_matrix", "lorenz_curve", "premium_gini", "rmse", "validate"),
    ],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tariffopt' has no attribute {name!r}")
    return getattr(import_module(f"tariffopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
