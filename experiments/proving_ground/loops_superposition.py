"""The true outputs of a plant that is given by its `responses`, as the sum of a step response for each move."""

import numpy as np
from reading import Columns
from scipy import linalg, signal


def superposed(experiment: dict, run: Columns) -> Columns:
    reactor, times = experiment["reactor"], run["time"]
    true = experiment.get("plant", {}).get("parameters", {})
    outputs = {name: np.full(len(times), float(reactor["initial"][name])) for name in reactor["responses"]}
    for output, responses in reactor["responses"].items():
        for name, nominal in responses.items():
            changed = {key: true[own] for key in ("gain", "dead_time") if (own := f"{output}.{name}.{key}") in true}
            moves = np.diff(run[name], prepend=reactor["initial"][name])
            outputs[output] += np.convolve(moves, _step_response(times, **nominal | changed))[: len(times)]
    return outputs


def _step_response(
    times: np.ndarray, gain: float, lags: tuple[float, ...] = (), dead_time: float = 0, integrating: bool = False
) -> np.ndarray:
    poles = [-1 / lag for lag in lags] + [0] * (1 + integrating)  # the step is one more integrator
    A, B, C, _ = signal.zpk2ss([], poles, gain / np.prod(lags))
    first = np.searchsorted(times, dead_time)
    x, sample = linalg.expm(A * (times[first] - dead_time)) @ B, linalg.expm(A * times[1])
    response = np.zeros(len(times))
    for k in range(first, len(times)):
        response[k], x = (C @ x).item(), sample @ x
    return response
