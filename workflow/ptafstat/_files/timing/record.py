"""A pulsar's timing data as stored, before any noise dictionary is applied."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.distance import ENTERPRISE_PLACEHOLDER, Distance, from_dispersion
from ptafstat._physics.pulsar import checked_distance
from ptafstat._physics.sky import separation
from ptafstat._physics.units import KPC

_POSITION_TOLERANCE = np.radians(0.1)
# In the notes that a converted file keeps: for some of its TOAs, and for all.
PAR_LACKS_EFAC = "the par file has no EFAC or EQUAD for"
PAR_HAS_NO_EFAC = f"{PAR_LACKS_EFAC} any"


@dataclass(frozen=True)
class ParNoise:
    """What a par file says of the noise, and a noise dictionary cannot.

    Attributes
    ----------
    dm_convention
        That of the program that wrote it.
    spans
        In s, of each process that states one. The others have the pulsar's own.
    errors, ecorrs
        The white noise, if it does not go by backend: each TOA's error in s, and a column for
        each ECORR with its value in s at the TOAs that have it.
    basis
        In s, of other Gaussian processes, such as the solar wind's.
    fault
        Why this noise cannot be used, if it cannot. That matters only if it is to be.
    idle
        The noise lines that select none of the pulsar's TOAs: each one's place, key and selector.
    """

    dm_convention: str
    spans: dict[str, float]
    errors: Array | None = None
    ecorrs: Array | None = None
    basis: Array | None = None
    fault: str = ""
    idle: Sequence[Sequence[str]] = ()

    def at(self, kept: NDArray[np.bool_]) -> Self:
        """The same noise for the TOAs that are `kept`."""
        rows = (own if own is None else own[kept] for own in (self.errors, self.ecorrs, self.basis))
        errors, ecorrs, basis = rows
        return replace(self, errors=errors, ecorrs=ecorrs, basis=basis)


@dataclass(frozen=True)
class DmMeasurements:
    """The DM that wideband timing measures with each TOA, in pc / cm^3."""

    residuals: Array
    errors: Array
    scaled_errors: Array  # with the par file's DMEFAC and DMEQUAD
    design_matrix: Array  # its columns are those of the TOAs'


@dataclass(frozen=True)
class Timing:
    """Times are in s, and `position` is an equatorial unit vector."""

    origin: str
    name: str
    position: Array
    toas: Array
    residuals: Array
    errors: Array
    design_matrix: Array | None
    backends: NDArray[np.str_] | None = None
    radio_frequencies: Array | None = None  # MHz
    site_times: Array | None = None  # the TOAs at the telescope, where `toas` are barycentric
    # Each flag's value at every TOA, or "" where it has none. Names have no leading dash.
    flags: dict[str, NDArray[np.str_]] = field(default_factory=dict)
    noise_dictionary: dict[str, Any] | None = None
    first_position: Array | None = None  # pos_t at the first TOA
    distance: tuple[float, float] | None = None  # m, with its error
    folder: tuple[str, ...] = ()  # as in `Release`
    name_in_file: str = ""  # `name` changes if other releases have the pulsar too
    # These come only from par and tim files.
    notes: tuple[str, ...] = ()
    par_noise: ParNoise | None = None
    wideband: DmMeasurements | None = None
    ephemeris: str | None = None
    clock: str | None = None  # such as TT(BIPM2019)
    freed: dict[str, int] | None = None  # how many parameters each name of `free` stood for
    pint_version: str | None = None
    clocks: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # each public one's state
    other_columns: dict[str, Any] = field(default_factory=dict)  # for enterprise to read
    other_metadata: dict[str, Any] = field(default_factory=dict)  # the same
    # A table's errors are final unless the user adds a dictionary.
    needs_dictionary: bool = True


def from_enterprise(pulsar: Any) -> Timing:
    """Take the public attributes of an enterprise or discovery Pulsar."""
    needed = ["name", "pos", "toas", "residuals", "toaerrs", "Mmat"]
    if missing := [key for key in needed if not hasattr(pulsar, key)]:
        name = getattr(pulsar, "name", type(pulsar).__name__)
        raise InputError(f"{name} is no path or enterprise Pulsar: it lacks {', '.join(missing)}")
    backends, radio = getattr(pulsar, "backend_flags", None), getattr(pulsar, "freqs", None)
    track = np.empty(0)
    # pos_t only serves a check, and with PINT and no proper motion it raises.
    with suppress(Exception):
        track = np.asarray(pulsar.pos_t)
    return Timing(
        origin="enterprise object",
        name=str(pulsar.name),
        position=pulsar.pos,
        toas=pulsar.toas,
        residuals=pulsar.residuals,
        errors=pulsar.toaerrs,
        design_matrix=pulsar.Mmat,
        backends=None if backends is None else np.asarray(backends).astype(str),
        radio_frequencies=None if radio is None else np.asarray(radio, dtype=float),
        site_times=getattr(pulsar, "stoas", None),
        flags=_flags_of(pulsar),
        noise_dictionary=getattr(pulsar, "noisedict", None),
        first_position=track[0] if track.ndim == 2 else None,
        distance=stored_distance(getattr(pulsar, "pdist", None), getattr(pulsar, "dm", None)),
    )


def _flags_of(pulsar: Any) -> dict[str, NDArray[np.str_]]:
    flags = getattr(pulsar, "flags", None)
    named = flags.items() if isinstance(flags, Mapping) else ()
    return {str(name): np.asarray(values).astype(str) for name, values in named}


def stored_distance(pdist: Any, dm: Any) -> Distance | None:
    """A distance from enterprise's, in kpc, or from the DM if that is its placeholder."""
    with suppress(TypeError, ValueError):
        distance, error = (float(value) * KPC for value in pdist)
        if not np.allclose((distance, error), ENTERPRISE_PLACEHOLDER):
            return checked_distance("", (distance, error))
    return from_dispersion(float(dm)) if isinstance(dm, Real) else None


def warn_if_displaced(timing: Timing) -> None:
    """Files of pulsars with B names store a `pos` that mixes up B1950 and J2000."""
    stored, timed = (np.asarray(p, dtype=float) for p in (timing.position, timing.first_position))
    if stored.shape != timed.shape or not timed.any():
        return
    if (angle := separation(stored, timed)) > _POSITION_TOLERANCE:
        warnings.warn(
            f"{timing.name}: pos is {np.degrees(angle):.2f} degrees from pos_t; "
            "using pos, as enterprise does",
            stacklevel=2,
        )
