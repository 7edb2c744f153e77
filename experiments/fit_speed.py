"""The LDPE and MMA fits against SciPy's least_squares over solve_ivp. Prints its table of docs/fitting.md.

Usage: fit_speed.py [FILE], where FILE is the measured MMA conversion. Without it, the MMA data are simulated.
SciPy gets hand-written equations with only the states that matter, polympc's tolerance, and the quickest of three
integrators.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from markdown import table
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import polympc

HERE = Path(__file__).resolve().parent
REPEATS = 9
MMA_GUESS = np.array([6.812e-21, 3.289e-14])


def ldpe_rate(T, I0):
    s = 1 - 453.15 / T
    kI = 97.468 * math.exp(35.011 * s)
    return 278.05 * math.exp((8.084 - 1.115 / 2) * s) * math.sqrt(I0 * 1.2 / 1.22e7 * kI / (1 + kI))


def ldpe(c, times, start, method):
    (Ms, Ts), before = start, start[0] * ldpe_rate(start[1], 1.5)

    def rates(_, x):
        change = x[0] * ldpe_rate(x[1], 2.5) - before
        return (Ms - x[0] + c[0] * change) / 26.9, (Ts - x[1] + 453.15 * c[1] * change) / 26.9

    return solve_ivp(rates, (0, times[-1]), start, method, times, rtol=1e-9, atol=1e-10).y[1]


def mma(factors, times, start, method):
    T, eps = 343.15, 1 - 885 / 1172
    theta_t, theta_p = factors * MMA_GUESS * [math.exp(17420 / T) / start[1], math.exp(13982 / T)]
    kd, kp0, kt0 = 1.053e15 * math.exp(-15430 / T), 4.917e5 * math.exp(-2191 / T), 9.8e7 * math.exp(-353 / T)
    transfer, free = 9.48e3 * math.exp(-6985 / T), 0.168 - 8.21e-6 * (T - 387) ** 2

    def rates(_, state):
        x, I = state
        liquid = (1 - x) / (1 - eps * x)
        mobility, initiation = math.exp(2.303 * liquid / (free + 0.03 * liquid)), 1.16 * kd * I
        half = initiation * theta_t / (2 * mobility)
        radicals = half + math.sqrt(half**2 + initiation / kt0)
        dx = (1 + transfer) / (1 / kp0 + theta_p * radicals / mobility) * (1 - x) * radicals
        return dx, -kd * I + eps * I * dx / (1 - eps * x)

    return solve_ivp(rates, (0, times[-1]), start, method, times, rtol=1e-9, atol=1e-10).y[0]


def timed(job):
    """The first call's time, the median of later ones, and the result."""
    seconds = []
    for _ in range(1 + REPEATS):
        began = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - began)
    return seconds[0], np.median(seconds[1:]), result


def race(name, experiment, model, states, guess, scale):
    run = experiment._fitting.problem.runs[0]
    times, data, start = run.times[run.samples], run.measured[run.samples, 0], [run.start[own] for own in states]

    def scipy(method):
        return least_squares(lambda z: model(z, times, start, method) - data, guess, diff_step=1e-5).x * scale

    first, ours, result = timed(experiment.fit)
    peers = {method: timed(lambda method=method: scipy(method))[1:] for method in ("LSODA", "RK45", "DOP853")}
    method = min(peers, key=lambda own: peers[own][0])
    theirs, optimum = peers[method]
    apart = max(
        abs(own["value"] / other - 1) for own, other in zip(result.summary["parameters"].values(), optimum, strict=True)
    )
    milliseconds = [f"{1e3 * own:.1f} ms" for own in (theirs, first, ours)]
    return [name, f"{milliseconds[0]} ({method})", *milliseconds[1:], f"{theirs / ours:.1f}", f"{apart:.0e}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = Path(sys.argv[1]).resolve() if sys.argv[1:] else Path(folder, "simulated.csv")
        if not sys.argv[1:]:
            minutes = np.linspace(4, 100, 13)
            clean = mma(np.array([0.8, 1.5]), 60 * minutes, [0, 0.01548], "LSODA")
            np.savetxt(file, np.c_[minutes, clean + np.random.default_rng(0).normal(0, 0.01, 13)], delimiter=",")
        gel = polympc.load(HERE / "mma_gel.yaml", overrides=[f"fit.data={file}"])
    rows = [
        race("LDPE", polympc.load(HERE / "zabuki.yaml"), ldpe, ("m", "T"), [-15, 1.5], 1),
        race("MMA", gel, mma, ("conversion", "I"), [1, 1], MMA_GUESS),
    ]
    print(table(["fit", "SciPy", "polympc, first fit", "later fits", "ratio", "optima differ by"], rows))
