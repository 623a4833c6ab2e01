"""The tariff problem and its rules, stated as Pyomo models over arrays."""

from tariffopt_formulations.arrays import Values
from tariffopt_formulations.cell_rules import Cover, MaxChange, PremiumRange
from tariffopt_formulations.complete import complete_model
from tariffopt_formulations.custom_rule import CustomRule
from tariffopt_formulations.errors import ProblemError
from tariffopt_formulations.level_rules import Bounds, Cap, MaxJump, Monotone, Same
from tariffopt_formulations.problem import COVER, GRID, TOTAL, Factor, Problem
from tariffopt_formulations.rule import TOLERANCE, Rule, Violation

__all__ = [
    "COVER",
    "GRID",
    "TOLERANCE",
    "TOTAL",
    "Bounds",
    "Cap",
    "Cover",
    "CustomRule",
    "Factor",
    "MaxChange",
    "MaxJump",
    "Monotone",
    "PremiumRange",
    "Problem",
    "ProblemError",
    "Rule",
    "Same",
    "Values",
    "Violation",
    "complete_model",
]
