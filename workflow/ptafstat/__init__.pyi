# The public interface. lazy_loader reads this list, and so do type checkers.
from ._errors import InputError as InputError
from ._files.pulsars import read_pulsars as read_pulsars
from ._inference.detection.multiple_sources import fit_sources as fit_sources
from ._inference.detection.resolving import resolve as resolve
from ._inference.detection.sensitivity import sensitivity as sensitivity
from ._inference.detection.significance import simulate_null as simulate_null
from ._inference.joint.source_posterior import posterior as posterior
from ._inference.noise.background_fit import fit_background as fit_background
from ._inference.noise.free_spectrum import free_spectrum as free_spectrum
from ._inference.noise.noise_fit import fit_noise as fit_noise
from ._inference.noise.optimal_statistic import optimal_statistic as optimal_statistic
from ._inference.pulsar_noise.fit import fit_pulsar as fit_pulsar
from ._physics.binary import Source as Source
from ._physics.population import AgnosticModel as AgnosticModel
from ._physics.pulsar import Pulsar as Pulsar
from ._physics.simulation.injecting import inject as inject
from ._physics.simulation.simulator import simulate_residuals as simulate_residuals
from ._physics.sky import antenna_patterns as antenna_patterns
from ._physics.sky import hellings_downs as hellings_downs
from ._physics.spectra import Background as Background
from ._physics.spectra import BrokenPowerLaw as BrokenPowerLaw
from ._physics.spectra import PowerLaw as PowerLaw
from ._search.run import search as search
from ._statistic.fstatistic import FStatistic as FStatistic
from ._statistic.fstatistic import SkyMap as SkyMap

__version__: str
