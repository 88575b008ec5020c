"""Time enterprise_extensions' FeStat. Runs in the peer's own environment, without ptafstat.

Usage: peer.py TASK.npz RESULT.npz
"""

import sys
import time
from typing import Any

import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals
from enterprise_extensions.frequentist.Fe_statistic import FeStat


def power_law(modes: int, span: float, name: str, *values: float) -> Any:
    """Without `values`, the amplitude and slope come from the noise dictionary."""
    log10_amplitude, gamma = map(parameter.Constant, values or (None, None))
    prior = utils.powerlaw(log10_A=log10_amplitude, gamma=gamma)
    return gp_signals.FourierBasisGP(prior, components=modes, Tspan=span, name=name)


def mock_pulsars(task: Any) -> list[Any]:
    pulsars = []
    for index, (position, residuals) in enumerate(
        zip(task["positions"], task["residuals"], strict=True)
    ):
        pulsar = FeatherPulsar()
        pulsar.name, pulsar.pos, pulsar.toas, pulsar.residuals = (
            f"P{index}",
            position,
            task["toas"],
            residuals,
        )
        pulsar.toaerrs = np.full_like(residuals, task["error"])
        pulsar.freqs, pulsar.flags = np.full_like(residuals, 1400.0), {}
        pulsars.append(pulsar)
    return pulsars


def own_noise(pulsar: Any, span: float) -> Any:
    if not getattr(pulsar, "noisedict", None):
        return white_signals.MeasurementNoise(efac=parameter.Constant(1.0))
    by_backend = selections.Selection(selections.by_backend)
    model = (
        gp_signals.TimingModel(use_svd=True)
        + white_signals.MeasurementNoise(parameter.Constant(), parameter.Constant(), by_backend)
        + white_signals.EcorrKernelNoise(parameter.Constant(), by_backend)
    )
    has_red_noise = f"{pulsar.name}_red_noise_gamma" in pulsar.noisedict
    return model + power_law(30, span, "red_noise") if has_red_noise else model


def main() -> None:
    task = dict(np.load(sys.argv[1]))
    real = "files" in task
    pulsars = (
        [FeatherPulsar.read_feather(str(f)) for f in task["files"]] if real else mock_pulsars(task)
    )
    span = float(task["span"])

    start = time.perf_counter()
    background = power_law(int(task["modes"]), span, "gw", np.log10(task["amplitude"]), 13 / 3)
    pta = signal_base.PTA([(own_noise(pulsar, span) + background)(pulsar) for pulsar in pulsars])
    if real:
        pta.set_default_params({key: value for p in pulsars for key, value in p.noisedict.items()})
    statistic = FeStat(pulsars, params={}, pta=pta)
    ready = time.perf_counter()
    values = statistic.compute_Fe(float(task["frequency"]), task["sky"])
    np.savez(sys.argv[2], values=values, set_up=ready - start, one_map=time.perf_counter() - ready)


if __name__ == "__main__":
    main()
