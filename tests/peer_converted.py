"""Run beside enterprise by test_par_tim.py: prints its F of a converted pulsar in three places."""

import sys

import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, signal_base, utils, white_signals
from enterprise.signals.parameter import Constant
from enterprise.signals.selections import Selection, by_backend
from enterprise_extensions.frequentist.Fe_statistic import FeStat

path, (frequency, theta, phi) = sys.argv[1], map(float, sys.argv[2:])
psrs, values = [FeatherPulsar.read_feather(path) for _ in range(3)], {}
for psr, name, place in zip(psrs, "ABC", np.eye(3), strict=True):
    values |= {key.replace(psr.name, name): value for key, value in psr.noisedict.items()}
    psr.name, psr.pos = name, place
signals = (
    gp_signals.TimingModel(use_svd=True)
    + white_signals.MeasurementNoise(Constant(), Constant(), Selection(by_backend))
    + white_signals.EcorrKernelNoise(Constant(), Selection(by_backend))
    + gp_signals.FourierBasisGP(
        utils.powerlaw(log10_A=Constant(), gamma=Constant()),
        components=int(values["A_red_components"]),
    )
)
pta = signal_base.PTA([signals(psr) for psr in psrs])
pta.set_default_params(values)
print(FeStat(psrs, params=values, pta=pta).compute_Fe(frequency, np.array([[theta], [phi]]))[0])
