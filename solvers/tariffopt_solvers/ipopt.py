"""Ipopt, through cyipopt."""

from importlib import import_module


def ipopt_available() -> bool:
    """Whether cyipopt can be imported."""
    try:
        import_module("cyipopt")
    except (ImportError, OSError):
        return False
    return True
