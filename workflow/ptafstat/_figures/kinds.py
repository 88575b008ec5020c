"""Which function draws each kind of figure."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

# By module, so that a figure without a sky map does not wait for healpy.
_MODULES = {
    "sweep": "sweep",
    "cumulative": "cumulative",
    "example_map": "sky",
    "spectrum": "spectrum",
    "background": "extensions",
    "sources": "extensions",
    "detection": "extensions",
    "calibration": "calibration",
    "noise_fit": "calibration",
    "resolved_sources": "resolved_sources",
    "comparison": "extensions",
    "sensitivity": "forecast",
    "forecast": "forecast",
    "first_binary": "forecast",
    "search": "search",
    "search_map": "search",
    "search_pulsars": "search",
    "rivals": "rivals",
    "verdicts": "verdicts",
    "efficiency": "verdicts",
    "pp": "verdicts",
    "resolved": "resolved",
    "limits": "posteriors",
    "limits_map": "posteriors",
    "horizon": "horizon",
    "localisation": "posteriors",
    "target": "posteriors",
    "targets": "posteriors",
    "corner": "posteriors",
    "search_background": "fitted_noise",
    "correlations": "fitted_noise",
    "free_spectrum": "free_spectrum",
}


def module_of(kind: str) -> str:
    return f"_figures.{_MODULES[kind]}"


def drawer(kind: str) -> Callable[..., Any]:
    return getattr(import_module(f"ptafstat.{module_of(kind)}"), f"{kind}_figure")
