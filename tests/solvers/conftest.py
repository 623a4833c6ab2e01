"""Runs a test on each back end that is installed."""

import pytest

from tariffopt_solvers import ipopt_available


@pytest.fixture(params=["ipopt", "highs"])
def solver(request):
    if request.param == "ipopt" and not ipopt_available():
        pytest.skip("cyipopt is not installed")
    return request.param
