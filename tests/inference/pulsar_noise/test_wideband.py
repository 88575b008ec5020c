"""The fit of TOAs together with their wideband DMs."""

import numpy as np
import pytest

import noisy
import ptafstat as pf
from made_up import covariance_of
from ptafstat._files.noise.building import raw_pulsar
from ptafstat._files.timing.record import DmMeasurements, Timing

DELAY = 4.148808e3  # s MHz^2, for a DM of 1


@pytest.mark.parametrize("has_dmx", [False, True])
def test_dm_errors_and_dm_noise_are_found_and_the_toas_are_left_white(has_dmx):
    psr = noisy.timed(1, epochs=150, channels=1)
    dms = noisy.power_law(psr, -13, 3) * 1400**2 / DELAY
    dm_errors = 1e-4 * 10 ** psr.rng.uniform(-0.4, 0.4, 300)
    dm_design = np.eye(150)[psr.epoch] if has_dmx else np.ones((300, 1))
    design = np.hstack([psr.Mmat, dm_design * DELAY / psr.freqs[:, None] ** 2])
    measured = dms + 1.6 * dm_errors * psr.rng.normal(size=300), dm_errors, dm_errors
    wideband = DmMeasurements(*measured, np.hstack([0 * psr.Mmat, dm_design]))
    residuals = psr.residuals + dms * DELAY / psr.freqs**2
    columns = psr.toas, residuals, psr.toaerrs, design, psr.backend_flags, psr.freqs
    fit = pf.fit_pulsar(raw_pulsar(Timing("", "A", psr.pos, *columns, wideband=wideband)))
    truth = {"A_low_dmefac": 1.6, "A_mid_dmefac": 1.6, "A_low_efac": 1}
    truth |= {} if has_dmx else {"A_dm_gp_log10_A": -13, "A_dm_gp_gamma": 3}
    for key, value in truth.items():
        assert fit.noise[key] == pytest.approx(value, abs=3.5 * fit.errors[key]), key
    assert ("dm" in noisy.kept_kinds(fit)) != has_dmx

    pulsar = fit.pulsar
    left = np.linalg.svd(pulsar.design_matrix)[0][:, pulsar.design_matrix.shape[1] :]
    data = left.T @ pulsar.residuals
    chi_squared = data @ np.linalg.solve(left.T @ covariance_of(pulsar) @ left, data)
    assert chi_squared / data.size == pytest.approx(1, abs=0.15)
    assert pf.fit_pulsar(pulsar).noise == pytest.approx(fit.noise, abs=1e-3)
