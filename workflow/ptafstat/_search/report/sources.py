"""The tables on sources: the binaries, the scan and the limits."""

from collections.abc import Iterator

from ptafstat._search.report.table import (
    MASS,
    NONE,
    Flag,
    Record,
    Table,
    band,
    direction,
    fixed,
    nhz,
    rounded,
)

_EXCLUDED = {"yes": "excluded", "if rest-frame": "excluded if rest-frame", "no": "allowed"}
_IF_REAL = "These values suppose that the peak is a source, which the verdict does not claim."


def binaries(record: Record) -> Iterator[Table]:
    resolved = record.get("resolved") or {"sources": [], "unresolved": []}
    rows = [[str(number), *_binary(one)] for number, one in enumerate(resolved["sources"], 1)]
    if found := record["localisation"]:
        model = "an evolving binary" if found["evolving"] else "a steady binary"
        terms = (
            " with its pulsar terms" if found.get("pulsar_terms", True) else "'s Earth term alone"
        )
        caveat = _IF_REAL * (record["verdict"]["finding"] != "candidate")
        title, note = f"The candidate, as {model}{terms}", f"Medians, with 90% intervals. {caveat}"
        yield Table(title, ["Quantity", "Value"], list(_posterior(found)), "ll", note)
    # A lone binary is that candidate, and needs a second table only for a remark.
    if len(rows) > bool(found) or any(row[-1] for row in rows):
        header = ["No.", "Frequency [nHz]", "RA, Dec", "90% region [deg²]", "h₀", MASS]
        note = (
            "Medians, or 95% limits; resolved.csv has the intervals. ln B is given the other "
            "binaries, and the lead is over the strongest rival."
        )
        header += ["ln B", "Lead", "Remarks"]
        yield Table("The resolved binaries", header, rows, "rrrrrrrrl", note)
    if rows := [
        [nhz(one["frequency_hz"]), fixed(one["ln_bayes_factor"]), one["cause_in_words"]]
        for one in resolved["unresolved"]
    ]:
        header = ["Frequency [nHz]", "ln B as one binary", "It could be"]
        yield Table("Peaks that are not resolved as one binary", header, rows, "rrl")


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

    ends = [nhz(found[key]) for key in ("frequency_05_hz", "frequency_95_hz") if key in found]
    yield ["Frequency [nHz]", nhz(found["frequency_hz"]) + f" ({' to '.join(ends)})" * bool(ends)]
    yield ["RA, Dec of the densest direction", direction(found)]
    areas = (rounded(found[f"area_{percent}_deg2"]) for percent in (50, 90))
    yield ["50% and 90% regions [deg²]", " and ".join(areas)]
    yield ["h₀", spread("h0_{}")]
    for name, key in (
        (MASS, "chirp_mass_{}_msun"),
        ("Luminosity distance [Mpc]", "distance_{}_mpc"),
    ):
        if found.get("mass_is_measured"):
            yield [name, spread(key)]
        elif found["evolving"]:
            yield [name, f"below {rounded(found[key.format(95)])} (95%); no evolution is seen"]
    yield [f"ln B for a source at {band(found)} nHz", fixed(found["ln_bayes_factor"])]
    yield ["Converged", "yes" if found["converged"] else Flag("no")]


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
    remarks += ["may be a loud bin"] * one["ambiguous"]
    remarks += ["at the band's edge"] * one.get("at_edge", False)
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


def limits(record: Record) -> Iterator[Table]:
    """The lowest limit over the sky, and in each direction that was given."""
    places = [("The whole sky", record["limits"])] if record.get("limits") else []
    places += [
        (f"RA, Dec {direction(one)}", one) for one in (record.get("target") or {}).get("each", [])
    ]
    rows = []
    for where, found in places:
        row, ln_b = found["lowest"], fixed(found["ln_bayes_factor_band"])
        strain, mass, caveat = _limit(row)
        rows.append([where, band(row), strain, mass, ln_b, caveat])
    if rows:
        header = ["Towards", "Frequency [nHz]", "h₀ below", "Redshifted chirp mass below [M☉]"]
        header += ["ln B", "Caveat"]
        note = "Each is in the most sensitive bin, and ln B is for the whole band."
        if record["candidate"].get("measured"):
            note += " Away from a binary's frequency, the limits are on a further one."
        yield Table("95% upper limits", header, rows, "lrrrrl", note)
    if far := (record.get("horizon") or {}).get("farthest"):
        rows = [
            ["Frequency [nHz]", band(far)],
            ["Excluded in every direction, within [Mpc]", rounded(far["distance_worst_mpc"])],
            ["In the best direction [Mpc]", rounded(far["distance_best_mpc"])],
            ["Effective radius [Mpc]", rounded(far["effective_radius_mpc"])],
            ["Number density below [per cubic Mpc]", rounded(far["number_density_95_per_mpc3"])],
        ]
        note = "For a redshifted chirp mass of 10⁹ M☉, in the bin of the greatest effective radius."
        yield Table("The horizon", ["Quantity", "Value"], rows, "lr", note)


def galaxies(record: Record, most: int | None = None) -> Iterator[Table]:
    """Those of the table of targets, or the `most` notable."""
    if not (found := record.get("targets")):
        return
    best = [found[key] for key in ("lowest", "lowest_mass", "highest_bayes_factor") if found[key]]
    each, rows = found.get("each", [])[:most], []
    for row in each + [row for n, row in enumerate(best) if row not in each + best[:n]]:
        strain, mass, caveat = _limit(row)
        rest = NONE if mass == NONE else rounded(row.get("rest_chirp_mass_95_msun"))
        masses = [mass, rest, rounded(row.get("proposed_chirp_mass_msun"))]
        remark = "; ".join(filter(None, [_EXCLUDED.get(row.get("excluded")), caveat]))
        ln_b, remark = fixed(row["ln_bayes_factor"]), Flag(remark) if caveat else remark
        rows.append([row["name"], band(row), strain, *masses, ln_b, remark])
    header = ["Galaxy", "Frequency [nHz]", "h₀", "Redshifted [M☉]", "Rest frame [M☉]"]
    header += ["Proposed [M☉]", "ln B", "Remarks"]
    note = "Masses are chirp masses." * any(row["distance_mpc"] for row in each)
    if answers := found.get("excluded"):
        frame = next(filter(None, (row["proposed_frame"] for row in each)), "of unstated frame")
        counts = ", ".join(f"{count} {_EXCLUDED[answer]}" for answer, count in answers.items())
        note += f" The proposed ones are {frame}: {counts}."
    if len(rows) < found["count"]:
        note += f" These are {len(rows)} of {found['count']:,} galaxies; targets.csv has all."
    yield Table("95% upper limits on galaxies", header, rows, "lrrrrrrl", note)


def _limit(row: Record) -> tuple[str, str, str]:
    """The limits on h0 and on the chirp mass, and why they cannot be quoted as they stand."""
    mass = row.get("chirp_mass_95_msun")
    merges = mass and row["reaches_mergers"]
    # Under a prior on the mass, which alone gives it an error, the merger bounds h0 too.
    unbounded = merges and "chirp_mass_95_error_msun" in row
    caveats = {
        f"no limit{'' if unbounded else ' on the mass'}: such a binary merges": merges,
        "no limit: the prior ends here": row["bounded_by_prior"],
        "not converged": not row["converged"],
    }
    caveat = Flag("; ".join(words for words, holds in caveats.items() if holds))
    return NONE if unbounded else rounded(row["h0_95"]), NONE if merges else rounded(mass), caveat
