"""A fitted dictionary as enterprise reads it. Run beside enterprise, with a feather file and JSON.

It prints our and enterprise's rise in ln L from raw errors to that dictionary.
"""

import copy
import json
import sys
import warnings
from pathlib import Path

import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import (
    deterministic_signals,
    gp_signals,
    selections,
    signal_base,
    utils,
    white_signals,
)
from enterprise.signals.parameter import Constant
from enterprise_extensions.chromatic import chromatic, solar_wind

import ptafstat as pf
from ptafstat._statistic.likelihood import Likelihood

warnings.simplefilter("ignore")
feather, dictionary = sys.argv[1:]
values, psr = json.loads(Path(dictionary).read_text()), FeatherPulsar.read_feather(feather)
own = {key.removeprefix(f"{psr.name}_"): value for key, value in values.items()}
(fitted,) = pf.read_pulsars(feather, noise=dictionary, red_modes=30)
kept = np.isin(psr.toas + 1j * psr.toaerrs, fitted.toas + 1j * fitted.own_noise.measured.raw_errors)
for key, value in list(vars(psr).items()):
    if isinstance(value, np.ndarray) and len(value) == kept.size:
        setattr(psr, key, value[kept])


def backends_with(parameter):
    def masks(backend_flags):
        names = [name for name in np.unique(backend_flags) if f"{name}_{parameter}" in own]
        return {name: backend_flags == name for name in names}

    return selections.Selection(masks)


def process(name, basis, count, **options):
    spectrum = utils.powerlaw(log10_A=Constant(), gamma=Constant())
    basis = basis(nmodes=count, Tspan=own[f"{name}_Tspan"], **options)
    return gp_signals.BasisGP(spectrum, basis, name=name)


def by_epochs(signal):
    class AtTelescope(signal):
        def __init__(self, psr):
            moved = copy.copy(psr)
            moved.toas = psr.stoas
            super().__init__(moved)

    return AtTelescope if "ecorr_at_telescope" in own else signal


def without_equad(backend_flags):
    names = [name for name in np.unique(backend_flags) if f"{name}_log10_t2equad" not in own]
    return {name: backend_flags == name for name in names}


timing = gp_signals.TimingModel(use_svd=True)
model = timing + white_signals.MeasurementNoise(
    Constant(), Constant(), backends_with("log10_t2equad")
)
if without_equad(psr.backend_flags):
    model += white_signals.MeasurementNoise(Constant(), None, selections.Selection(without_equad))
model += by_epochs(white_signals.EcorrKernelNoise(Constant(), backends_with("log10_ecorr")))
model += process("red_noise", utils.createfourierdesignmatrix_red, own.get("red_components", 30))
if "basis_ecorr_all_log10_ecorr" in own:
    model += by_epochs(gp_signals.EcorrBasisModel(Constant(), name="basis_ecorr_all"))
for name, basis, options in [
    ("dm_gp", utils.createfourierdesignmatrix_dm, {}),
    ("chrom_gp", utils.createfourierdesignmatrix_chromatic, {"idx": own.get("chrom_gp_idx")}),
    ("gp_sw", solar_wind.createfourierdesignmatrix_solar_dm, {"logf": False}),
]:
    if f"{name}_gamma" in own:
        model += process(name, basis, own[f"{name}_components"], **options)
if "n_earth" in own:
    model += deterministic_signals.Deterministic(solar_wind.solar_wind(n_earth=own["n_earth"]))
for name in (key.removesuffix("_t0") for key in own if key.endswith("_t0")):
    parameters = {key: Constant() for key in ("log10_Amp", "log10_tau", "t0", "idx", "sign_param")}
    model += deterministic_signals.Deterministic(chromatic.chrom_exp_decay(**parameters), name=name)

pta = signal_base.PTA([model(psr)])
pta.set_default_params(values)
plain = signal_base.PTA([(timing + white_signals.MeasurementNoise(1.0))(psr)])
(raw,) = pf.read_pulsars(feather, raw_errors=True)
ours = [Likelihood([pulsar]).noise_log_likelihood() for pulsar in (fitted, raw.select(kept))]
print(json.dumps([ours[0] - ours[1], float(pta.get_lnlikelihood({}) - plain.get_lnlikelihood({}))]))
