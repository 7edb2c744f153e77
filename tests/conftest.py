import os
import sys
from dataclasses import replace

import matplotlib
import pytest
from hypothesis import settings

from polympc import cli, progress
from polympc.numerics import cache
from polympc.problem.nominal import NominalTrajectory
from polympc.study import statement

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Compiling every small model would take most of the suite's time; tests of the compiled path ask for `compiler`.
os.environ["POLYMPC_COMPILER"] = "none"

_UNPATCHED = [
    (cache, "read", cache.read),
    (cache, "write", cache.write),
    (NominalTrajectory, "of", NominalTrajectory.of),
]


@pytest.fixture(scope="session", autouse=True)
def each_problem_is_steered_once():
    """Many tests put other controllers on the same problem, whose nominal trajectory is slow to find."""
    nominal, made = NominalTrajectory.of, {}

    def remembered(problem):
        key = statement.digest(statement.of_problem(problem))
        if key not in made:
            made[key] = nominal(problem)
        return replace(made[key], problem=problem)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(NominalTrajectory, "of", remembered)
        yield


@pytest.fixture(scope="session", autouse=True)
def no_design_passes_between_tests(shared_cache):
    """Many of them patch or count what a design does. Nor do they fill the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("POLYMPC_CACHE", str(shared_cache))
        patch.setattr(cache, "read", lambda _: None)
        patch.setattr(cache, "write", lambda *_: None)
        yield


@pytest.fixture(autouse=True)
def no_progress_by_the_clock(monkeypatch):
    """Or else what a command prints would depend on the machine's speed."""
    monkeypatch.setattr(progress, "_LINES", (3600, 3600))


@pytest.fixture
def design_cache(monkeypatch):
    for owner, name, original in _UNPATCHED:
        monkeypatch.setattr(owner, name, original)


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def compiler(monkeypatch, shared_cache):
    from polympc.numerics.compiler import _commands

    if not _commands(""):
        pytest.skip("no C compiler")
    monkeypatch.delenv("POLYMPC_COMPILER")
    monkeypatch.setenv("POLYMPC_CACHE", str(shared_cache))


@pytest.fixture
def polympc_cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in an empty folder; gives its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["polympc", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return call
