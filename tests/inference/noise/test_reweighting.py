"""Convergence of chains whose data differ, as those of a joint fit do."""

import numpy as np
import pytest

from ptafstat._inference.noise.reweighting import _Trace


class Chains:
    """Four pairs of independent draws about these `means`. Each pair has its own data."""

    def __init__(self, means, widths=1.0):
        self.means, self.rng = np.array(means)[:, None, None], np.random.default_rng(0)
        self.widths = np.reshape(widths, (-1, 1, 1))
        self.data_sets, self.same_data = np.repeat(np.arange(4), 2), False
        self.free, self.ln_likelihoods_before = np.ones((2, 2), bool), np.zeros(8)

    def __len__(self):
        return 8

    def sweep(self):
        return self.means + self.widths * self.rng.normal(size=(8, 2, 2))

    def learn(self, seen):
        pass


@pytest.mark.parametrize(
    ("means", "stuck"), [(5.0 * np.arange(8), True), (np.repeat([0.0, 5, 10, 15], 2), False)]
)
def test_chains_that_are_stuck_apart_are_told_from_those_with_other_data(means, stuck):
    trace = _Trace(Chains(means), max_sweeps=500)
    trace.extend_by(20)
    # Ranks bound it: for two groups that never meet it is 1.66.
    assert (trace.r_hat().min() > 1.6) if stuck else (trace.r_hat().max() < 1.02)
    assert (trace.effective() < 20) if stuck else (trace.effective() > 2000)


@pytest.mark.parametrize(("widths", "stuck"), [([1, 9] * 4, True), (np.repeat([1, 9], 4), False)])
def test_only_chains_with_the_same_data_must_be_equally_wide(widths, stuck):
    trace = _Trace(Chains(np.zeros(8), widths), max_sweeps=500)
    trace.extend_by(20)
    assert (trace.r_hat().min() > 1.1) if stuck else (trace.r_hat().max() < 1.02)
