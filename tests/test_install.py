"""The package works away from its checkout. Its dependencies come from this environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.builders import stored

ROOT = Path(__file__).parents[1]
SHIPPED = ("tariffopt", "formulations", "solvers", "pyproject.toml", "README.md", "LICENSE")
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


def run(*words, **keywords):
    return subprocess.run(
        list(map(str, words)), check=True, capture_output=True, text=True, **keywords
    )


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    folder.mkdir()
    for name in (*SHIPPED, ".gitignore"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    return folder


def as_wheel(source):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", source.parent, source)
    return next(source.parent.glob("tariffopt-*.whl"))


def as_git_url(source):
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org")
    for words in (("init",), ("add", "."), ("commit", "-m", "All")):
        run(*git, *words)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("packaged", [as_wheel, as_git_url])
def test_the_demo_runs_from_an_installed_copy(source, tmp_path, packaged):
    site, work = tmp_path / "site", tmp_path / "work"
    run(*PIP, "install", *OFFLINE, "--target", site, packaged(source))
    work.mkdir()
    (work / "solvers.py").write_text("raise SystemExit('a user has a module of this name')")
    there = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}}
    packages = "tariffopt, tariffopt_solvers, tariffopt_formulations"
    places = run(sys.executable, "-c", f"import {packages}; print({packages})", **there).stdout
    assert places.count(site.parent.name) == 3
    run(next((site / "bin").glob("tariffopt*")), "demo", **there)
    assert stored(work / "demo" / "out")["status"] == "optimal"
