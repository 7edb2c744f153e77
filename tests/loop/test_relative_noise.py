"""A simulated sensor's `5 %` of noise is a share of what it reads."""

import numpy as np
from cases import columns, lag
from pytest import approx


def test_the_noise_grows_with_the_reading():
    source = lag(
        duration=10, sample_time=0.01, plant={"noise": {"x": "5 %"}}, controllers={"open_loop": {"inputs": {"u": 1}}}
    )
    run, _ = columns(source, "open_loop", None)
    shares = run["x measured"][1:-1] / run["x"][1:-1] - 1
    assert [np.std(shares[:200]), np.std(shares[200:])] == approx([0.05, 0.05], rel=0.15)
