"""The Pyomo model of a tariff."""

from typing import Any

from tariffopt_formulations.problem import Problem


def complete_model(problem: Problem) -> Any:
    """The whole program; ``model.log_value[factor, level]`` are its variables."""
    raise NotImplementedError
