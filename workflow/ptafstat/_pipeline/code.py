"""Which of the package's files each kind of result depends on."""

from ptafstat._experiments.design import Design
from ptafstat._pipeline.freshness import code_digest

_GEOMETRY = tuple(f"_physics/{name}.py" for name in ("arrays", "units", "sky", "binary", "spectra"))
_STATISTIC = (*_GEOMETRY, "_physics/pulsar.py", "_statistic/*.py")
_REALISATION = (
    *_STATISTIC,
    "_simulation/plane_waves.py",
    "_config/point.py",
    *(f"_experiments/{name}.py" for name in ("design", "realisation", "estimates")),
)
_INFERENCE = ("_inference/*.py", "_simulation/noise.py")
_POPULATION = ("_physics/population.py",)
SUMMARY = ("_experiments/summary.py", "_experiments/bootstrap.py", "_inference/significance.py")
CLAIMS = tuple(f"_experiments/{name}.py" for name in ("claims", "verdicts", "bootstrap"))
SEARCH = (
    *_STATISTIC,
    *_INFERENCE,
    "_reading/*.py",
    "_storing/*.py",
    "_config/search.py",
    "_search/grid.py",
    "_search/scan.py",
    "_search/record.py",
)
FIGURES = ("_figures/*.py", "_figures/*.mplstyle")
SPECTRUM = (*_GEOMETRY, *_POPULATION, "_experiments/spectrum.py", "_experiments/design.py")
EXAMPLE_MAP = ("_experiments/example_map.py",)


def of_realisations(design: Design) -> str:
    inference = _INFERENCE if design.inference else ()
    return code_digest(*_REALISATION, *inference, *(_POPULATION if design.population else ()))
