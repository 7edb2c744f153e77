import os
import stat
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm, solve_discrete_are

from polympc.numerics import cache, compiler, doubling
from polympc.numerics.kernel import function, product
from polympc.numerics.linear import kalman_step
from polympc.numerics.schemes import Scheme, discretize
from polympc.solver.objective import PENALTY
from polympc.solver.qp import QuadraticProgram


def dynamics(rates):
    x, v = ca.SX.sym("x", 2), ca.SX.sym("v")
    f = rates(x, v)
    return ca.Function("f", [x, v, ca.SX(0, 1)], [f, ca.jacobian(f, x), ca.jacobian(f, v)])


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("sdirk2", 2), ("sdirk3", 3)])
def test_schemes_have_their_order(method, order):
    A = np.array([[-1, 2], [-3, -0.5]])
    linear = dynamics(lambda x, v: A @ x)
    errors = [
        abs(discretize(linear, Scheme(method, n, 3))([1, 0], 0, [], 1)[1][:, :2].full() - expm(A)).max()
        for n in (32, 64)
    ]
    assert np.log2(errors[0] / errors[1]) == approx(order, abs=0.1)


@pytest.mark.parametrize("method", ["rk4", "sdirk2", "sdirk3"])
def test_sensitivities_against_automatic_differentiation(method):
    step = discretize(dynamics(lambda x, v: ca.vertcat(x[1] * v, -ca.sin(x[0]) - x[1] ** 3)), Scheme(method, 3, 6))
    z = ca.MX.sym("z", 3)
    end, carried = step(z[:2], z[2], ca.MX(0, 1), 0.5)
    assert ca.Function("gap", [z], [carried - ca.jacobian(end, z)])([1, 0.5, 2]).full() == approx(0, abs=1e-10)


@given(st.integers(0, 10**6))
def test_soft_rows_against_explicit_slacks(seed):
    rng = np.random.default_rng(seed)
    root, gradient, rows = rng.normal(size=(4, 4)), 10 * rng.normal(size=4), rng.normal(size=(3, 4))
    hessian, lower, upper = (
        root @ root.T + np.eye(4),
        np.r_[[-1.0] * 4, [-np.inf] * 3],
        np.r_[[1.0] * 4, 3 * rng.normal(size=3)],
    )
    qp = QuadraticProgram(hessian, gradient, rows, lower, upper, slice(4, 7))

    problem = {"h": ca.diagcat(hessian, PENALTY * np.eye(3)), "a": ca.DM(np.hstack([rows, -np.eye(3)]))}
    peer = ca.conic(
        "peer", "highs", {key: m.sparsity() for key, m in problem.items()}, {"highs": {"output_flag": False}}
    )
    bounds = {"lbx": [-1] * 4 + [0] * 3, "ubx": [1] * 4 + [np.inf] * 3, "uba": upper[4:]}
    expected = peer(**problem, **bounds, g=np.r_[gradient, [PENALTY] * 3])["x"].full().ravel()[:4]
    assert qp.solve() == approx(expected, abs=1e-5)
    assert qp.solve() == approx(expected, abs=1e-5)  # warm


def test_the_kalman_recursion_reaches_the_riccati_solution():
    A, C, process, noise = np.array([[1.1, 0.2], [0, 0.7]]), np.array([[1.0, 0]]), np.array([0.1, 0.3]), np.array([2.0])
    covariance = np.eye(2)
    for _ in range(200):
        _, covariance = kalman_step(covariance, A, C, process, noise)
    assert covariance == approx(solve_discrete_are(A.T, C.T, np.diag(process), np.diag(noise)))


def test_compiled_products_against_numpy(compiler):
    from polympc.numerics.compiler import compiled

    shapes = [(1, 1, 1), (7, 3, 2), (8, 1, 3), (19, 5, 4)]
    left, right = (ca.MX.sym(name, 19, 19) for name in "ab")
    results = {f"c{m}": product(left[:m, :k], right[:k, :n]) for m, k, n in shapes}
    built = compiled(function("products", {"a": left, "b": right}, results))
    a, b = np.random.default_rng(0).normal(size=(2, 19, 19))
    assert built.class_name() != "MXFunction"
    for found, (m, k, n) in zip(built(a, b), shapes, strict=True):
        assert found.full() == approx(a[:m, :k] @ b[:k, :n])


@pytest.mark.parametrize("environment", [{"PATH": "", "POLYMPC_COMPILER": "", "CC": ""}, {"POLYMPC_COMPILER": "false"}])
def test_without_a_working_compiler_one_line_says_how_to_get_one(environment, monkeypatch, caplog, tmp_path):
    for key, value in (environment | {"POLYMPC_CACHE": str(tmp_path)}).items():
        monkeypatch.setenv(key, value)
    monkeypatch.setattr(compiler.importlib.util, "find_spec", lambda _: None)
    x = ca.SX.sym("x")
    assert [compiler.compiled(ca.Function("f", [x], [k * x]))(2) for k in (2, 3)] == [4, 6]
    assert len(caplog.messages) == 1 and "pip install ziglang" in caplog.text


class TestCache:
    @pytest.fixture(autouse=True)
    def folder(self, tmp_path, monkeypatch):
        monkeypatch.setenv("POLYMPC_CACHE", str(tmp_path / "cache"))
        return tmp_path / "cache"

    def test_an_entry_is_built_once_and_again_when_damaged(self):
        path = cache.library("a" * 32, lambda: b"code")
        assert cache.library("a" * 32, lambda: 1 / 0) == path
        path.write_bytes(b"co")
        assert cache.library("a" * 32, lambda: b"code").read_bytes() == b"code"

    def test_parallel_builds_agree(self, folder):
        with ThreadPoolExecutor(8) as pool:
            paths = set(pool.map(lambda _: cache.library("b" * 32, lambda: b"code" * 10**5), range(16)))
        assert paths == set(folder.iterdir()) and len(paths) == 1

    def test_the_oldest_entries_go_and_nothing_else(self, folder, monkeypatch):
        monkeypatch.setattr(cache, "MAX_BYTES", 25)
        paths = []
        for age, letter in enumerate("abcd"):
            paths.append(cache.library(letter * 32, lambda: b"0123456789"))
            os.utime(paths[-1], (age, age))
            (folder / "notes.so").write_text("someone else's" * 9)
        assert set(folder.iterdir()) == {*paths[2:], folder / "notes.so"}

    @pytest.mark.skipif(os.name != "posix", reason="POSIX permissions")
    def test_code_is_never_kept_where_others_can_write(self, folder):
        folder.mkdir()
        folder.chmod(0o777)
        assert stat.S_IMODE(cache.library("c" * 32, lambda: b"code").parent.stat().st_mode) == 0o700

    def test_an_unusable_folder_is_no_obstacle(self, folder):
        folder.write_text("a file")
        assert cache.library("d" * 32, lambda: b"code").read_bytes() == b"code"


@pytest.mark.parametrize("scheme", [Scheme("rk4", 8), Scheme("sdirk3", 8, 2)], ids=str)
@pytest.mark.parametrize("band", [1, 30])
def test_a_large_models_looped_sensitivities_are_the_matrix_exponential(scheme, band):
    random = np.random.default_rng(0)
    A, B = np.triu(np.tril(random.normal(size=(30, 30)), band), -band) / 4 - np.eye(30), random.normal(size=(30, 2))
    x, u, sparse = ca.SX.sym("x", 30), ca.SX.sym("u", 2), ca.sparsify(ca.DM(A))
    dynamics = ca.Function("dynamics", [x, u, ca.SX(0, 1)], [sparse @ x + B @ u, sparse, B])
    exact = expm(0.2 * np.block([[A, B], [np.zeros((2, 32))]]))[:30]
    end, slopes = discretize(dynamics, scheme)(1, 1, [], 0.2)
    assert slopes.full() == approx(exact, abs=1e-5) and end.full().ravel() == approx(exact.sum(1), abs=1e-4)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(("states", "samples", "tolerance"), [(3, 32, 1e-12), (9, 32, 1e-12), (6, 512, 0.02)])
def test_doubling_sums_what_a_simulation_does(request, compiled, states, samples, tolerance):
    """Exactly, while it follows every sample."""
    if compiled:
        request.getfixturevalue("compiler")
    random, size = np.random.default_rng(0), states + 3
    watched, loop = random.uniform(0, 1, (4, 2, size)), random.uniform(0, 1.2 / states, (4, size, size))
    loop[:, states:] = np.diag([1.0] * (size - 1) + [0])[states:]
    responses = np.array([watched @ np.linalg.matrix_power(loop, t) for t in range(samples)])[..., states:]
    absolute, squared = doubling.summed_responses(watched, loop, samples, steps=2, blips=1)
    assert bool(doubling._library(compiler.choice())()) == compiled
    assert absolute == approx(abs(responses).sum(0), rel=tolerance)
    assert squared == approx((responses**2).sum(0), rel=tolerance)
