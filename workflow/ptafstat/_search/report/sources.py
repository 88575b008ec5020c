"""The tables on sources: the binaries, the scan, the rivals and the limits."""

from collections.abc import Iterator

from ptafstat._search.report.table import NONE, Flag, Record, Table, direction, fixed, nhz, rounded

_RIVALS = {
    "source": "A source",
    "clock": "A clock error",
    "ephemeris": "An ephemeris error",
    "one_pulsar": "Noise in one pulsar",
    "loud_bin": "A loud bin of the background",
    "uncorrelated": "Uncorrelated excess noise",
}
_IF_REAL = "These values suppose that the peak is a source, which the verdict does not claim."


def binaries(record: Record) -> Iterator[Table]:
    if found := record["localisation"]:
        model = "an evolving binary" if found["evolving"] else "a steady binary"
        model += (
            " with its pulsar terms" if found.get("pulsar_terms", True) else "'s Earth term alone"
        )
        caveat = _IF_REAL * (record["verdict"]["finding"] != "candidate")
        note = f"Medians, with 90% intervals. {caveat}"
        title, header = f"The candidate, as {model}", ["Quantity", "Value"]
        yield Table(title, header, list(_posterior(found)), "ll", note)
    yield from _resolved(record.get("resolved") or {"sources": [], "unresolved": []})


def scan(record: Record) -> Iterator[Table]:
    """Its highest peak has a row of the evidence, and is no measurement."""
    if joint := record["sources"]:
        title = f"Earth terms fitted together, with 2F = {fixed(joint['two_f'])}"
        rows = [
            [nhz(one["frequency_hz"]), direction(one), rounded(one["h0"])] for one in joint["found"]
        ]
        note = "They leave out the pulsar terms, which can put a real binary tens of degrees off."
        yield Table(title, ["Frequency [nHz]", "RA, Dec", "h₀"], rows, "rrr", note)


def _posterior(found: Record) -> Iterator[list[str]]:
    def spread(key: str) -> str:
        low, median, high = (rounded(found[key.format(level)]) for level in ("05", "50", "95"))
        return f"{median} ({low} to {high})"

    yield ["Frequency [nHz]", nhz(found["frequency_hz"])]
    yield ["RA, Dec of the densest direction", direction(found)]
    areas = (rounded(found[f"area_{percent}_deg2"]) for percent in (50, 90))
    yield ["50% and 90% regions [deg²]", " and ".join(areas)]
    yield ["h₀", spread("h0_{}")]
    for name, key in [
        ("Redshifted chirp mass [M☉]", "chirp_mass_{}_msun"),
        ("Luminosity distance [Mpc]", "distance_{}_mpc"),
    ]:
        if found.get("mass_is_measured"):
            yield [name, spread(key)]
        elif found["evolving"]:
            yield [name, f"below {rounded(found[key.format(95)])} (95%); no evolution is seen"]
    yield ["ln B near this frequency", fixed(found["ln_bayes_factor"])]
    yield ["Converged", "yes" if found["converged"] else Flag("no")]


def _resolved(found: Record) -> Iterator[Table]:
    header = ["No.", "Frequency [nHz]", "RA, Dec", "90% region [deg²]", "h₀", "Chirp mass [M☉]"]
    if found["sources"]:
        yield Table(
            "The resolved binaries",
            [*header, "ln B", "Least lead", "Remarks"],
            [[str(number), *_binary(one)] for number, one in enumerate(found["sources"], 1)],
            "rrrrrrrrl",
            "Medians, or the 95% limit on the redshifted chirp mass; resolved.csv has the "
            "intervals. ln B is given the other binaries, and the lead is over the strongest "
            "rival.",
        )
    rows = [
        [nhz(one["frequency_hz"]), fixed(one["ln_bayes_factor"]), one["cause_in_words"]]
        for one in found["unresolved"]
    ]
    if rows:
        header = ["Frequency [nHz]", "ln B as one binary", "It could be"]
        yield Table("Peaks that are not resolved as one binary", header, rows, "rrl")


def _binary(one: Record) -> list[str]:
    mass, remarks = NONE, []
    if one["mass_is_measured"]:
        mass = rounded(one["chirp_mass_msun"])
    elif one["chirp_mass_95_msun"]:
        mass = f"below {rounded(one['chirp_mass_95_msun'])}"
    if one["harmonics"] != "2":
        orbit = f"eccentric orbit of {nhz(one['orbital_frequency_hz'])} nHz"
        remarks.append(f"{orbit}, in harmonics {one['harmonics'].replace(' ', ', ')}")
    remarks += ["Earth term alone"] * (not one["pulsar_terms"])
    remarks += ["may be a loud bin"] * one["ambiguous"] + ["at the band's edge"] * one.get(
        "at_edge", False
    )
    return [
        nhz(one["frequency_hz"]),
        direction(one),
        rounded(one["area_90_deg2"]),
        rounded(one["h0"]),
        mass,
        fixed(one["ln_bayes_factor"]),
        fixed(min(lead for key, lead in one.items() if key.startswith("lead_over_"))),
        "; ".join(remarks),
    ]


def rivals(record: Record) -> Iterator[Table]:
    if not (found := record.get("rivals")) or record["verdict"]["finding"] == "none":
        return
    values, rows = found["ln_bayes_factors"], []
    for name in sorted(values, key=values.get, reverse=True):
        cause = _RIVALS.get(name, name) + f", likeliest {found['pulsar']}" * (name == "one_pulsar")
        behind = NONE if name == "source" else fixed(values["source"] - values[name])
        rows.append([cause, fixed(values[name]), behind])
    yield Table(
        f"What could have made the peak at {nhz(found['frequency_hz'])} nHz, the likeliest first",
        ["Cause", "ln B against noise", "The source's lead"],
        rows,
        "lrr",
        "All are at this one frequency and under the scan's noise, so they differ from the whole "
        "band's ln B.",
    )


def limits(record: Record) -> Iterator[Table]:
    rows = []
    if found := record.get("limits"):
        rows.append(_limit("The whole sky", found["lowest"], found["ln_bayes_factor_band"]))
    for found in (record.get("target") or {}).get("each", []):
        where = f"RA, Dec {direction(found)}"
        rows.append(_limit(where, found["lowest"], found["ln_bayes_factor_band"]))
    if found := record.get("targets"):
        named = {
            "lowest": "lowest limit",
            "lowest_mass": "lowest mass",
            "highest_bayes_factor": "highest ln B",
        }
        chosen = {found[key]["name"]: found[key] for key in named if found[key]}
        for name, row in chosen.items():
            why = ", ".join(words for key, words in named.items() if found[key] == row)
            where = f"{name} ({why} of {found['count']})"
            rows.append(_limit(where, row, row["ln_bayes_factor"]))
    if rows:
        header = [
            "Towards",
            "Frequency [nHz]",
            "h₀ below",
            "Chirp mass below [M☉]",
            "ln B",
            "Caveat",
        ]
        note = (
            "For a direction, the limit is in its most sensitive bin, and ln B is for the "
            "whole band. The CSV files have every row."
        )
        if record["candidate"].get("measured"):
            note += " Away from a binary's frequency, the limits are on a further one."
        yield Table("95% upper limits", header, rows, "lrrrrl", note)


def _limit(where: str, row: Record, ln_bayes_factor: float) -> list[str]:
    mass = row.get("chirp_mass_95_msun")
    ends = [row.get(end, row["frequency_hz"]) for end in ("low_hz", "high_hz")]
    caveats = {
        "no limit on the mass: such a binary merges": mass and row["reaches_mergers"],
        "no limit: the prior ends here": row["bounded_by_prior"],
        "not converged": not row["converged"],
    }
    # Under a prior on the mass, which alone gives it an error, the merger bounds h0 too.
    unbounded = row["reaches_mergers"] and "chirp_mass_95_error_msun" in row
    return [
        where,
        " to ".join(dict.fromkeys(map(nhz, ends))) if row["frequency_hz"] else "unknown",
        NONE if unbounded else rounded(row["h0_95"]),
        rounded(mass) if mass and not row["reaches_mergers"] else NONE,
        fixed(ln_bayes_factor),
        Flag("; ".join(words for words, holds in caveats.items() if holds)),
    ]
