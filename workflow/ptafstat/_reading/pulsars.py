"""Read an array from any mixture of feather files, tables and enterprise objects."""

import glob
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from ptafstat._errors import InputError
from ptafstat._physics.pulsar import Pulsar
from ptafstat._reading.feather import MAGIC, read_feather
from ptafstat._reading.noise_dictionary import parse_terms, read_noise_file, split_by_pulsar
from ptafstat._reading.noise_model import Conventions, build_pulsar
from ptafstat._reading.residual_table import read_residual_table
from ptafstat._reading.timing import Timing, from_enterprise

_PICKLE_MARK = b"\x80"


def read_pulsars(
    paths: Any,
    intrinsic_noise: bool = True,
    *,
    noise: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    equad: Literal["t2", "tn"] | None = None,
    dm_convention: Literal["enterprise", "temponest"] | None = None,
    timing_model: Literal["quadratic", "none"] = "quadratic",
    raw_errors: bool = False,
) -> list[Pulsar]:
    """Read pulsars with their noise models.

    Parameters
    ----------
    paths
        One or many of: a feather file, a residual table, a folder of feather files, a glob
        pattern, or an enterprise Pulsar.
    intrinsic_noise
        False keeps only white noise, ECORR and the timing model.
    noise
        A noise dictionary, or its JSON file. For each pulsar that it names, it replaces the
        pulsar's own.
    equad
        What `log10_equad` means: "t2" is scaled by EFAC and "tn" is not. Never guessed.
    dm_convention
        The normalisation of `dm_gp` amplitudes. None takes "temponest" for dictionaries in the
        EPTA's layout, and "enterprise" for others.
    timing_model
        What is marginalised for tables, which carry no design matrix.
    raw_errors
        Use no noise dictionary, and take the error bars as the whole noise.
    """
    for key, value, choices in [
        ("equad", equad, ("t2", "tn", None)),
        ("dm_convention", dm_convention, ("enterprise", "temponest", None)),
        ("timing_model", timing_model, ("quadratic", "none")),
    ]:
        if value not in choices:
            raise InputError(f"{key} must be {choices[0]!r} or {choices[1]!r}, not {value!r}")
    if raw_errors and (noise is not None or equad or dm_convention):
        raise InputError(
            "raw_errors uses no noise dictionary, so leave out noise, equad and dm_convention"
        )

    timings = _read_all(expand(paths), timing_model == "quadratic")
    origin, separate = "", None
    if noise is not None:
        origin = "the given dictionary" if isinstance(noise, Mapping) else str(noise)
        dictionary = noise if isinstance(noise, Mapping) else read_noise_file(Path(noise))
        separate = split_by_pulsar(dictionary, [timing.name for timing in timings], origin)

    conventions, pulsars = Conventions(intrinsic_noise, equad, dm_convention), []
    while timings:  # let go of each raw design matrix once it is copied
        timing = timings.pop(0)
        entries, source = (None, "") if raw_errors else _entries_for(timing, separate, origin)
        try:
            terms = parse_terms(timing.name, entries) if entries else None
            pulsars.append(build_pulsar(timing, terms, source, conventions))
        except InputError as error:
            also = f" with {origin}" if origin and source == origin else ""
            raise InputError(f"{timing.origin}{also}: {error}") from None
    return pulsars


def expand(paths: Any) -> list[Any]:
    """Replace folders and glob patterns by their files, and keep other objects."""
    single = isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
    found: list[Any] = []
    for item in [paths] if single else paths:
        if not isinstance(item, str | os.PathLike):
            found.append(item)
            continue
        path = Path(item).expanduser()
        if path.is_dir():
            files = [file for file in path.iterdir() if file.suffix.lower() == ".feather"]
            files = [file for file in files if not file.name.startswith(".")]
            problem = "this folder holds no .feather file; name the files"
        else:
            files = [path] if path.exists() else list(map(Path, glob.glob(str(path))))  # noqa: PTH207
            problem = "no such file; check the path"
        if not files:
            raise InputError(f"{path}: {problem}")
        found += sorted(files)
    if not found:
        raise InputError("no pulsar files were given")
    return found


def _read_all(items: list[Any], quadratic: bool) -> list[Timing]:
    timings: dict[str, Timing] = {}
    for item in items:
        for timing in (
            _read_file(item, quadratic) if isinstance(item, Path) else [from_enterprise(item)]
        ):
            first = timings.setdefault(timing.name.casefold(), timing)
            if first is not timing:
                raise InputError(
                    f"{timing.name} is given twice, in {first.origin} and {timing.origin}; keep one"
                )
    if not quadratic and all(timing.needs_dictionary for timing in timings.values()):
        raise InputError("timing_model is for residual tables only; these pulsars bring their own")
    return list(timings.values())


def _read_file(path: Path, quadratic: bool) -> list[Timing]:
    try:
        with path.open("rb") as file:
            start = file.read(len(MAGIC))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if start == MAGIC:
        return [read_feather(path)]
    if start.startswith(_PICKLE_MARK):
        raise InputError(
            f"{path}: a pickle can run code, so it is not opened; save it with to_feather"
        )
    if path.suffix.lower() == ".feather":
        raise InputError(f"{path}: not a feather file, or a truncated one; copy it again")
    if path.suffix.lower() in (".par", ".tim"):
        raise InputError(
            f"{path}: load par and tim files with enterprise, and pass its Pulsar objects"
        )
    if path.suffix.lower() == ".json":
        raise InputError(f"{path}: not pulsar data; give a noise dictionary as noise (--noise)")
    return read_residual_table(path, quadratic)


def _entries_for(
    timing: Timing, separate: dict[str, dict[str, Any]] | None, origin: str
) -> tuple[dict[str, Any] | None, str]:
    """The pulsar's noise keys, and where they are from."""
    if separate is not None and separate[timing.name]:
        return separate[timing.name], origin
    own = split_by_pulsar(timing.noise_dictionary or {}, [timing.name], timing.origin)[timing.name]
    if own:
        if separate is not None:
            warnings.warn(
                f"{timing.name} is not in {origin}, so its own dictionary is used", stacklevel=3
            )
        return own, "its own dictionary"
    if separate is not None:
        raise InputError(f"{origin}: there are no keys for {timing.name}; add them")
    if timing.needs_dictionary:
        raise InputError(
            f"{timing.origin}: {timing.name} has no noise dictionary; give one as noise (--noise), "
            "or take the error bars as they are with raw_errors (--raw-errors)"
        )
    return None, ""
