"""What polympc assumes of its compiler, its libraries and its signals."""

import contextlib
import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import casadi as ca
import pytest
from cases import lag

import polympc
from polympc.numerics import compiler as compiling
from polympc.numerics.agreement import agrees
from polympc.numerics.flow import Ladder
from polympc.numerics.interrupts import interruptible
from polympc.numerics.threads import one_thread
from polympc.reactors.equations import quiet_do_mpc
from polympc.study import pools
from polympc.trajectory.program import Element, Program

posix = pytest.mark.skipif(os.name != "posix", reason="POSIX signals and shell scripts")
x = ca.SX.sym("x", 2)


def of_x(*results):
    return ca.Function("f", [x], [ca.vertcat(*results)])


@posix
def test_wrong_code_is_neither_used_nor_kept_and_one_line_says_so(compiler, monkeypatch, caplog, tmp_path):
    wrong = tmp_path / "cc"
    script = '#!/bin/sh\n[ -f kernel.c ] && sed -i.old "s/2.5000*e+00/2.6/" kernel.c\nexec {} "$@"\n'
    wrong.write_text(script.format(" ".join(compiling._commands("")[0])))
    wrong.chmod(0o700)
    monkeypatch.setenv("POLYMPC_COMPILER", str(wrong))
    monkeypatch.setenv("POLYMPC_CACHE", str(tmp_path / "cache"))
    with caplog.at_level(logging.WARNING):
        built = [compiling.compiled(of_x(k * x[0])) for k in (3.5, 2.5, 2.5)]
    assert [each.class_name() == "SXFunction" for each in built] == [False, True, True]
    assert [float(each([2, 0])) for each in built] == [7, 5, 5]
    assert len(list((tmp_path / "cache").iterdir())) == 1
    assert len(caplog.messages) == 1 and f"{wrong} gave code that disagrees" in caplog.text


def test_right_code_is_kept_though_it_has_no_value_or_rounds_differently(compiler):
    product = x[0] * x[1]
    residue = ca.fabs(x[0]) * ca.fabs(x[1]) - ca.fabs(product)  # exactly zero, unless the multiply-add is fused
    for results in ([ca.sqrt(-1 - x[0] ** 2), ca.log(x[1] - 1), ca.exp(1e3 * x[0])], [1e30 * residue, residue != 0]):
        assert compiling.compiled(of_x(*results)).class_name() != "SXFunction"


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        (x[0] + 1, x[0] + 1.001),
        (1e9 * ca.exp(-8000 / x[0]), 1e9 * ca.exp(-8100 / x[0])),
        (ca.fabs(x[0]), x[0]),
        (x[0], ca.sqrt(-(x[0] ** 2))),
        (x[0], x[0] + ca.sin(1e18 * x[0])),
    ],
)
def test_a_fault_is_found_beside_an_entry_that_has_no_value(right, wrong):
    undefined = ca.log(-(x[1] ** 2))
    assert agrees(of_x(right, undefined), of_x(right, undefined))
    assert not agrees(of_x(wrong, undefined), of_x(right, undefined))


def test_the_flags_keep_gcc_from_miscopying_constants(compiler, tmp_path):
    """As on an Intel processor with AVX-512. The code uses none of that, but needs AVX2."""
    if "avx2" not in compiling._processor():
        pytest.skip("not an x86 processor with AVX2")
    source = "static const double c[] = {1, 1, 0, 0, 0};"
    source += "void copy(double *w) { const double *from = c; for (int i = 0; i < 5; ++i) *w++ = *from++; }"
    (tmp_path / "copy.c").write_text(source)
    command = compiling._commands("")[0]
    flags = [flag.replace("native", "icelake-server") for flag in compiling._flags(source, command)]
    subprocess.run([*command, *flags, "copy.c", "-o", "copy.so"], cwd=tmp_path, check=True)
    found = (ctypes.c_double * 5)()
    ctypes.CDLL(str(tmp_path / "copy.so")).copy(found)
    assert list(found) == [1, 1, 0, 0, 0]


@pytest.mark.skipif(sys.platform != "linux", reason="finds the library by /proc")
def test_one_thread_holds_for_casadis_own_blas():
    with one_thread():
        (path,) = {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines() if "tp-openb" in line}
    blas = ctypes.CDLL(path)
    before = blas.openblas_get_num_threads()
    blas.openblas_set_num_threads(2)
    with one_thread():
        inside = blas.openblas_get_num_threads()
    after = blas.openblas_get_num_threads()
    blas.openblas_set_num_threads(before)
    assert (inside, after) == (1, 2)


class CtrlC(ca.Callback):
    """Presses it after IPOPT's first iteration."""

    def __init__(self):
        super().__init__()
        self.construct("ctrl_c")

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _):
        return ca.Sparsity(0, 0)

    def eval(self, _):
        signal.raise_signal(signal.SIGINT)
        return [0]


@pytest.fixture
def pressed_inside_ipopt(monkeypatch):
    nlpsol, pressing = ca.nlpsol, {"iteration_callback": CtrlC()}
    with quiet_do_mpc() as do_mpc:
        for module in (ca, do_mpc.controller._mpc.castools):
            monkeypatch.setattr(module, "nlpsol", lambda *given: nlpsol(*given[:3], given[3] | pressing))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_run_under_ipopt(pressed_inside_ipopt):
    law = {"type": "nmpc", "solver": "ipopt", "horizon": 3, "weights": 1, "move_weights": 1}
    with pytest.raises(KeyboardInterrupt):
        polympc.load(lag(controllers={"c": law})).run()


def test_ctrl_c_stops_a_trajectorys_program(pressed_inside_ipopt):
    program = Program()
    w = program.variable([[1.0], [1.0]], 1)
    program.require(w[0], 0, 5, 1)
    with pytest.raises(KeyboardInterrupt):
        program.solve(program.apply(Element([x], ca.sumsqr(x)), w), [w])


def test_a_ctrl_c_that_an_integrator_has_caught_stops_the_run_at_once(monkeypatch):
    advance, calls = Ladder.advance, []

    def catching(*arguments, **options):
        calls.append(None)
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return advance(*arguments, **options)

    experiment = polympc.load(lag(controllers={"open_loop": {}}))
    monkeypatch.setattr(Ladder, "advance", catching)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            experiment.run()
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(calls) == 1


def test_a_programs_own_handler_of_ctrl_c_still_decides():
    calls = []

    def stop_at_the_second(*_):
        calls.append(None)
        if len(calls) == 2:
            sys.exit()

    before = signal.signal(signal.SIGINT, stop_at_the_second)
    try:
        with interruptible():
            signal.raise_signal(signal.SIGINT)
        with pytest.raises(SystemExit), interruptible(), pytest.raises(SystemExit):
            signal.raise_signal(signal.SIGINT)
    finally:
        assert signal.signal(signal.SIGINT, before) is stop_at_the_second


def test_a_worker_ends_with_its_client_though_its_parent_never_changes(monkeypatch):
    """As on Windows."""
    ended = threading.Event()
    monkeypatch.setattr(os, "_exit", lambda _: ended.set())
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as client:
        monkeypatch.setattr(os, "getppid", lambda: client.pid)
        threading.Thread(target=pools._end_with, args=(client.pid,), daemon=True).start()
        assert not ended.wait(0.1)
        client.kill()
    assert ended.wait(60)
