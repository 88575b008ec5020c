"""The paper's set-up, and how a config departs from it.

It is kept apart from config.yaml, which users edit. A test holds the two equal.
"""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby
from typing import Any

from ptafstat._config.experiment import PAPER_EXPERIMENTS
from ptafstat._config.workflow import Config
from ptafstat._experiments.design import Design

_NOISE_SWEEP = {"quantity": "white_noise_ns", "values": [1, 2, 5, 10, 20, 50, 100]}
_LAMBDA_SWEEP = {"quantity": "lambda", "values": [tenths / 10 for tenths in range(1, 10)]}
_POPULATION = {
    "source": {"population": True},
    "background": {"amplitude": 2.4e-15, "break_frequency_nhz": 35, "break_index": -1},
}
# Whatever is not given here is a default of the settings, and those are the paper's.
_SETUP = {
    "spectrum": {},
    "experiments": {
        "case1": {
            "series": {
                "no_gwb": {"statistic": "standard", "background_in_data": False},
                "with_gwb": {"statistic": "standard"},
            },
            "sweep": _NOISE_SWEEP,
        },
        "case2": {"sweep": _NOISE_SWEEP},
        "case3": {"sweep": _LAMBDA_SWEEP},
        "case4": {"sweep": {**_LAMBDA_SWEEP, "vary": "amplitude"}},
        "case5": {
            "series": ["informed"],
            "sweep": {
                "quantity": "assumed_amplitude",
                "values": [1e-16, 2e-16, 5e-16, 1e-15, 2e-15, 5e-15, 1e-14],
            },
        },
        "hard": {
            "array": {"pulsars": 30, "white_noise_ns": 100, "fixed_positions": True},
            **_POPULATION,
        },
        "easy": {
            "array": {"pulsars": 50, "white_noise_ns": 30, "fixed_positions": True},
            **_POPULATION,
        },
    },
}


def departures(config: Config) -> dict[str, list[str]]:
    """For each of the paper's parts that `config` runs, the settings that are not the paper's."""
    paper, found = Config.model_validate(_SETUP), {}
    parts = [name for name in PAPER_EXPERIMENTS if name in config.experiments]
    for part in [*parts, "spectrum"] if config.spectrum else parts:
        mine, theirs = _settings_of(part, config), _settings_of(part, paper)
        found[part] = [key for key in mine | theirs if mine.get(key) != theirs.get(key)]
    return found


def _settings_of(part: str, config: Config) -> dict[str, Any]:
    """By dotted key. One that varies along a sweep has the list of its values."""
    if part == "spectrum":
        return dict(_leaves(config.model_dump(include={"spectrum", "population"})))
    design = Design.of(part, config)
    points = [dict(_leaves(point.model_dump())) for point in design.points.values()]
    taken = {key: [v for v, _ in groupby(point[key] for point in points)] for key in points[0]}
    taken = {key: values if len(values) > 1 else values[0] for key, values in taken.items()}
    population = design.population and asdict(design.population)
    others = {"sweep.values": list(design.points), "nside": design.nside, "population": population}
    return taken | dict(_leaves(others))


def _leaves(tree: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
