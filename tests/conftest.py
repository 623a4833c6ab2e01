"""Fixtures for the outside things that some tests need."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def _missing(reason):
    """Skip, except where the caller has promised that everything is installed."""
    if os.environ.get("TARIFFOPT_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


def _program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or _missing(f"{names[0]} is not on PATH")


@pytest.fixture(scope="session")
def data_dir():
    """The public portfolios, which are not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        _missing("the public data sets are not in ../shared/data (see docs/papers.md)")
    return folder


@pytest.fixture(scope="session")
def cases_dir():
    return ROOT / "cases"


@pytest.fixture(scope="session")
def chromium():
    return _program("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def libreoffice():
    return _program("soffice", "libreoffice")
