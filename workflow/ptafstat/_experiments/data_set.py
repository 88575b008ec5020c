"""A real data set in an experiment: as it is, cut short, or carried forward."""

import hashlib
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ptafstat._config.point import DataSettings
from ptafstat._errors import InputError
from ptafstat._files.noise.building import fitted_background
from ptafstat._files.pulsars import HAS_BACKGROUND, read_pulsars
from ptafstat._files.releases import joined
from ptafstat._files.timing.loading import expand, input_files
from ptafstat._notes import collected_notes
from ptafstat._physics.measurements import whole_name
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.pulsar import Pulsar, noise_changed, time_range
from ptafstat._physics.simulation.carrying import carried_forward, recent_timing
from ptafstat._physics.simulation.observing import Era
from ptafstat._physics.units import YEAR

# A pulsar is still timed if it has a TOA this near its release's last. A release's telescopes can
# end over a year apart.
_STILL_TIMED = 2 * YEAR


def read_data(data: DataSettings) -> list[Pulsar]:
    """Each release's pulsars, with the notes that bear on an experiment."""
    with collected_notes() as notes:
        parts = read_pulsars(data.files, **data.model_dump(exclude={"files"}), join=False)
    notes = [note for note in notes if not note.startswith(HAS_BACKGROUND)]  # it is of a search
    if fitted := fitted_background(parts):
        values = ", ".join(f"{key} {value:.5g}" for key, value in fitted.items())
        notes.append(
            f"{data.files[0]}: the noise model's background ({values}) is not used; "
            "an experiment has the config's, so set background.amplitude"
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return parts


def no_longer_timed(parts: Sequence[Pulsar]) -> list[str]:
    ends = [(part.measured.releases[0].folder, part.toas.max()) for part in parts]
    return [
        part.name
        for part, (folder, end) in zip(parts, ends, strict=True)
        if end < max(last for other, last in ends if other == folder) - _STILL_TIMED
    ]


def fingerprint_of(data: DataSettings) -> str:
    """A digest of its files."""
    paths = input_files(data.files)
    for given in data.noise or ():
        path = Path(given).expanduser()
        paths += sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else expand(path)
    whole = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()


@lru_cache(maxsize=2)
def kept_data(data: DataSettings, fingerprint: str) -> list[Pulsar]:
    """The data that the run was planned with."""
    if fingerprint_of(data) != fingerprint:
        raise InputError(f"{data.files[0]}: the data changed while this job waited; run again")
    with warnings.catch_warnings(action="ignore"):  # they were noted when the run was planned
        return read_data(data)


def timed_until(
    parts: Sequence[Pulsar], end: float, top: float, eras: Callable[[str, Era], Sequence[Era]]
) -> list[Pulsar]:
    """The joined pulsars, with TOAs up to `end` in s and noise up to `top` in Hz.

    `eras` gives the changes to come, from a pulsar's name and how it has been timed lately.
    """
    (first, last), stopped = time_range(parts), no_longer_timed(parts)
    lately: dict[str, list[Era]] = {}
    for part in (part for part in parts if part.name not in stopped):
        lately.setdefault(whole_name(part.name), []).append(recent_timing(part))
    timed = []
    for part in parts:
        if end > last and part.name not in stopped:
            now = _together(lately[name := whole_name(part.name)])
            # At the frequencies of waves, more visits are as good as better ones.
            factors = [(era.start, math.sqrt(era.power / now.power)) for era in eras(name, now)]
            timed.append(carried_forward(part, last, factors, (first, end), top))
        elif (kept := part.toas <= end).any():
            timed.append(_on_its_modes(part, last - first).select(kept))
    return joined(timed)


def _together(releases: Sequence[Era]) -> Era:
    """The visits of all the releases that time a pulsar."""
    cadence, power = (
        1 / sum(1 / getattr(one, key) for one in releases) for key in ("cadence", "power")
    )
    return Era(releases[0].start, math.sqrt(power / cadence), cadence)


def _on_its_modes(pulsar: Pulsar, span: float) -> Pulsar:
    """The pulsar with noise that no longer follows the array's `span` in s, or its own."""
    red = tuple(
        replace(one, span=one.span or span, own_span=False) if isinstance(one, RedNoise) else one
        for one in pulsar.own_noise.red
    )
    return noise_changed(pulsar, red=red)
