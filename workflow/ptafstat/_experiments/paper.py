"""The paper's set-up, and how a config departs from it.

It is kept apart from config.yaml, which users edit. A test holds the two equal.
"""

from dataclasses import asdict
from typing import Any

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
PAPER_EXPERIMENTS = tuple(_SETUP["experiments"])


def departures(config: Config) -> dict[str, list[str]]:
    """For each of the paper's parts that `config` runs, the settings that are not the paper's."""
    paper = Config.model_validate(_SETUP)
    found = {
        name: _differences(*(_comparable(Design.of(name, which)) for which in (config, paper)))
        for name in PAPER_EXPERIMENTS
        if name in config.experiments
    }
    if config.spectrum is not None:
        mine, theirs = (
            which.model_dump(include={"spectrum", "population"}) for which in (config, paper)
        )
        found["spectrum"] = _differences(mine, theirs)
    return found


def _comparable(design: Design) -> dict[str, Any]:
    """The settings that hold across the sweep, and those that vary with it as lists."""
    points = [_flattened(point.model_dump()) for point in design.points.values()]
    columns = {key: [point[key] for point in points] for key in points[0]}
    return {
        **{
            key: values[0] if all(v == values[0] for v in values) else values
            for key, values in columns.items()
        },
        "sweep.values": list(design.points),
        "nside": design.nside,
        "population": design.population and asdict(design.population),
    }


def _flattened(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= (
            _flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else {prefix + key: value}
        )
    return flat


def _differences(mine: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    mine, theirs = _flattened(mine), _flattened(theirs)
    return [key for key in {**mine, **theirs} if mine.get(key) != theirs.get(key)]
