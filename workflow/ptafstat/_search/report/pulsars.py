"""The tables on each pulsar's noise, and on its share in the peak."""

from collections.abc import Iterator

from ptafstat._physics.measurements import OF_RELEASE, whole_name
from ptafstat._search.report.table import GAMMA, NONE, Flag, Record, Table, fixed, interval, nhz

_UNSEEN = -18  # log10 A; no array measures noise this weak, so only the prior reaches there
_RED, _AMPLITUDE = "red_noise", "_log10_A"
_POWER_LAWS = "A power law has its medians and 90% intervals, or the 95% limit on its amplitude."


def noise_terms(record: Record) -> Iterator[Table]:
    if rows := [[term, str(count)] for term, count in record["noise_terms"].items()]:
        title = f"Noise model of {len(record['pulsars'])} pulsars"
        yield Table(title, ["Term", "Pulsars"], rows, "lr")


def pulsars(record: Record) -> Iterator[Table]:
    yield from noise_terms(record)
    yield from _releases(record.get("releases", []))
    sampled = (record.get("noise_fit") or {}).get("pulsar_parameters", {})
    cells = [_cells(record, pulsar, sampled) for pulsar in record["pulsars"]]
    note = f"χ² is of noise alone, with no source subtracted. {_POWER_LAWS * bool(sampled)}"
    peak = record["candidate"]
    at = "" if peak.get("measured") else f" at {nhz(peak['frequency_hz'])} nHz"
    note += f" In the whole array, the peak{at} has 2F = {fixed(peak['two_f'])}."
    rows = [list(own.values()) for own in cells]
    yield Table("Each pulsar", list(cells[0]), rows, "lrrlrrrrr", note)

    names = [pulsar["name"] for pulsar in record["pulsars"]]
    names += [f"{one['pulsar']}{OF_RELEASE}{one['release']}" for one in record.get("releases", [])]
    names.sort(key=len, reverse=True)
    rows = []
    for prefix in (key.removesuffix(_AMPLITUDE) for key in sampled if key.endswith(_AMPLITUDE)):
        name = next((name for name in names if prefix.startswith(f"{name}_")), prefix.split("_")[0])
        if (process := prefix.removeprefix(f"{name}_")) != _RED:
            rows.append([name, process, *_power_law(sampled, prefix)])
    if rows:
        title = "DM and chromatic noise that was sampled with the red noise"
        yield Table(title, ["Pulsar", "Process", "log₁₀ A", GAMMA], rows, "llrr", _POWER_LAWS)


def _releases(releases: list[Record]) -> Iterator[Table]:
    rows = [
        [
            one["pulsar"],
            one["release"],
            f"{one['toas']:,}",
            f"{one['first_mjd']:.0f} to {one['last_mjd']:.0f}" if one["toas"] else NONE,
            f"{one['weight']:.0%}",
            f"{one['shared_toas']:,}" if one["shared_toas"] else NONE,
        ]
        for one in releases
    ]
    if rows:
        header = ["Pulsar", "Release", "TOAs", "MJD", "Weight", "Shared TOAs left out"]
        note = "The weight is the release's share of the pulsar's, in white noise and ECORR."
        yield Table("What each release brings", header, rows, "llrrrr", note)


def _cells(record: Record, pulsar: Record, sampled: Record) -> dict[str, str]:
    name, fits = pulsar["name"], (record.get("pulsar_noise") or {}).get("pulsars", [])
    fits = [one for one in fits if whole_name(one["name"]) == name]  # one for each release
    dropout = (record.get("rivals") or {}).get("ln_dropout_factors", {}).get(name)
    amplitude, gamma = _power_law(sampled, f"{name}_{_RED}")
    chi_squared, two_f = fixed(pulsar["reduced_chi_squared"], 2), fixed(pulsar["two_f_without"])
    terms = NONE
    if fits:
        terms = ", ".join(dict.fromkeys(term for fit in fits for term in fit["terms"]))
        is_converged = all(fit["converged"] for fit in fits)
        terms = _flagged(terms or "white noise alone", "not converged", not is_converged)
    return {
        "Pulsar": name,
        "TOAs": f"{pulsar['toas']:,}",
        "Outliers": f"{sum(fit['outliers'] for fit in fits):,}" if fits else NONE,
        "Fitted terms": terms,
        "Reduced χ²": _flagged(chi_squared, "fails", pulsar["noise_model_fails"]),
        "Red noise log₁₀ A": amplitude,
        f"Red noise {GAMMA}": gamma,
        "Peak's 2F without it": _flagged(two_f, "carries it", pulsar["carries_candidate"]),
        "ln dropout": NONE if dropout is None else fixed(dropout),
    }


def _power_law(sampled: Record, prefix: str) -> tuple[str, str]:
    """Its log10 A and gamma. Of noise that is not seen, all but a limit is the prior's."""
    if not (amplitude := sampled.get(prefix + _AMPLITUDE)):
        return NONE, NONE
    if amplitude["q05"] < _UNSEEN:
        return f"below {fixed(amplitude['q95'])}", NONE
    return interval(amplitude, 1), interval(sampled[f"{prefix}_gamma"], 1)


def _flagged(text: str, words: str, holds: bool) -> str:
    return Flag(f"{words}: {text}") if holds else text
