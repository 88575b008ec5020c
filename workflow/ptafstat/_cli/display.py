"""What a search prints. Names come from users' files, so nothing is read as markup."""

import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress as Bars

from ptafstat._search.files import REPORT
from ptafstat._search.progress import Progress


def _printable(text: str) -> str:
    text = "".join(character if character.isprintable() else "?" for character in text)
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "replace").decode(encoding)


def note(text: str) -> None:
    print(f"note: {_printable(text)}", file=sys.stderr)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """The bars appear with the first stage, so that an early error stands alone."""
    with ExitStack() as stack:
        bars = Bars(console=Console(stderr=True))

        def start(stage: str, total: int) -> Callable[[int], None]:
            if not bars.tasks:
                stack.enter_context(bars)
            task = bars.add_task(stage, total=total)
            return lambda steps: bars.advance(task, steps)

        yield start


def written(names: list[str], out: Path, replaced: bool) -> None:
    tops = ("".join(name.partition("/")[:2]) for name in names)  # a folder stands for its files
    results = [name for name in dict.fromkeys(tops) if not name.endswith((".pdf", ".png", ".html"))]
    figures = sum(name.endswith(".pdf") for name in names)
    print(f"\nWrote {', '.join(results)} and {figures or 'no'} figures to {out}")
    if REPORT in names:
        print(f"Start with {out / REPORT}, which has it all on one page.")
    if replaced:
        print("This replaced the earlier result there.")


def _place(found: dict[str, Any]) -> None:
    print(f"  frequency    {found['frequency_hz'] * 1e9:.3f} nHz")
    print(f"  RA, Dec      {found['ra_deg']:.2f}, {found['dec_deg']:+.2f} deg")


def source(found: dict[str, Any]) -> None:
    _place(found)
    print(f"  h_s, h0      {found['strain']:.3g}, {found['h0']:.3g}")
    print(
        f"  orientation  inclination {found['inclination_deg']:.1f}, "
        f"polarisation {found['polarisation_deg']:.1f}, phase {found['phase_deg']:.1f} deg"
    )


def findings(record: dict[str, Any]) -> None:
    """The verdict, the binaries or else the limits, and then the rest.

    Under a failed noise model, nothing speaks of a source.
    """
    sentence = _printable(record["verdict"]["sentence"])
    print(textwrap.fill(sentence, 100, break_on_hyphens=False))
    if record["localisation"]:
        _localisation(record["localisation"], record["candidate"]["measured"])
    sources = (record["resolved"] or {}).get("sources", [])
    if len(sources) > bool(record["localisation"]):
        _resolved(sources)
    _limits(record)
    grid = record["frequencies"]
    band = f"{grid['max_hz'] * 1e9:.4g} nHz"
    if grid["count"] > 1:
        band = f"{grid['count']} frequencies, {grid['min_hz'] * 1e9:.4g} to {band}"
    print(
        f"\nScanned {record['span_yr']:.1f} years at {band}; "
        f"reduced chi-squared {record['reduced_chi_squared']:.3g}"
    )
    if record["noise_failure"]:
        print("pulsars.csv shows where the model fails.")
    else:
        _scan(record)
    print()
    _background(record["background"], record["background_fit"], record["noise_fit"])
    if record["free_spectrum"]:
        _free_spectrum(record["free_spectrum"])
    _noise_model(record)


def pulsar_fits(summaries: list[dict[str, Any]]) -> None:
    width = max(len("Pulsar"), *(len(each["name"]) for each in summaries))
    print(f"{'Pulsar':<{width}}     TOAs  Outliers  Beyond white noise")
    for each in summaries:
        counts = f"{each['toas']:>7,}  {each['outliers']:>8}"
        print(_printable(f"{each['name']:<{width}}  {counts}  {', '.join(each['terms'])}"))


def _noise_model(record: dict[str, Any]) -> None:
    pulsars = record["pulsars"]
    toas = sum(pulsar["toas"] for pulsar in pulsars)
    print(f"Noise model of {len(pulsars)} pulsars, {toas:,} TOAs (search.json has each one's)")
    for term, count in record["noise_terms"].items():
        print(_printable(f"  {count:>4}  {term}"))


def _scan(record: dict[str, Any]) -> None:
    """Its peak leaves out the pulsar terms, so it is no measurement of a binary."""
    peak, alarm = record["highest_peak"], record["false_alarm"]
    line = f"  highest 2F   {peak['two_f']:.2f} {_at(peak)}"
    if alarm:
        line += f", false-alarm probability {alarm['probability']:.3g}"
        line += f" ({alarm['simulations']} simulations)"
    print(line)
    candidate = record["candidate"].get("earth_term", record["candidate"])
    if draws := record["noise_samples"]:
        print(
            f"  noise draws  median 2F {candidate['two_f_q50']:.2f} {_at(candidate)} (68%: "
            f"{candidate['two_f_q16']:.2f} to {candidate['two_f_q84']:.2f}; {draws['draws']} draws "
            f"of {draws['rows']} rows, after a burn-in of {draws['burn_in_rows']})"
        )
    if record["verdict"]["finding"] != "none":
        least, name = min((pulsar["two_f_without"], pulsar["name"]) for pulsar in record["pulsars"])
        print(
            _printable(
                f"  pulsars      2F {_at(candidate)} falls most without {name}, to {least:.2f}"
            )
        )
        if rivals := record["rivals"]:
            lead = f"a source less that of {rivals['cause']}, the strongest"
            print(_printable(f"  rivals       ln B of {lead}, is {rivals['lead']:z.1f}"))
    if joint := record["sources"]:
        count = len(joint["found"])
        print(f"\nEarth terms fitted together: {count} source(s), 2F = {joint['two_f']:.2f}")
        for number, found in enumerate(joint["found"], 1):
            print(f"Source {number}")
            source(found)


def _resolved(sources: list[dict[str, Any]]) -> None:
    print(f"\nResolved binaries: {len(sources)} (resolved.csv has their intervals)")
    print("      nHz      RA     Dec  90% [deg^2]        h0    ln B")
    for one in sources:
        print(
            f"  {one['frequency_hz'] * 1e9:7.2f}  {one['ra_deg']:6.1f}  {one['dec_deg']:6.1f}  "
            f"{one['area_90_deg2']:11,.0f}  {one['h0']:8.2e}  {one['ln_bayes_factor']:6.1f}"
        )


def _localisation(found: dict[str, Any], is_detected: bool) -> None:
    model = "an evolving binary" if found["evolving"] else "a steady binary"
    model += " with its pulsar terms" if found["pulsar_terms"] else "'s Earth term alone"
    title = "The candidate, as" if is_detected else "The likeliest peak, if it were"
    print(f"\n{title} {model}{'' if found['converged'] else ' (NOT converged)'}")
    _place(found)
    inner, outer = (float(f"{found[f'area_{percent}_deg2']:.3g}") for percent in (50, 90))
    lines = [
        f"  regions      50%: {inner:,g}, 90%: {outer:,g} deg^2",
        "  h0           {h0_50:.3g} (90%: {h0_05:.3g} to {h0_95:.3g})",
    ]
    if found.get("mass_is_measured"):
        lines += [
            "  chirp mass   {chirp_mass_50_msun:.3g} (90%: {chirp_mass_05_msun:.3g} to "
            "{chirp_mass_95_msun:.3g}) Msun, redshifted",
            "  distance     {distance_50_mpc:.3g} (90%: {distance_05_mpc:.3g} to "
            "{distance_95_mpc:.3g}) Mpc",
        ]
    elif found["evolving"]:
        lines += [
            "  chirp mass   below {chirp_mass_95_msun:.2g} Msun (95%); no evolution is seen",
            "  distance     below {distance_95_mpc:.2g} Mpc (95%)",
        ]
    print("\n".join([*lines, "  ln B         {ln_bayes_factor:z.1f}"]).format(**found))


def _limits(record: dict[str, Any]) -> None:
    if found := record["limits"]:
        _curve("over the sky" + ", on a further binary" * record["candidate"]["measured"], found)
    for found in (record["target"] or {}).get("each", []):
        _curve(f"towards RA {found['ra_deg']:.4f}, Dec {found['dec_deg']:+.4f} deg", found)
    if found := record["targets"]:
        lowest, loudest = found["lowest"], found["highest_bayes_factor"]
        print(f"\n95% limits on {found['count']} galaxies (targets.csv has each)")
        limit = f"h0 < {lowest['h0_95']:.3g}, for {lowest['name']}{_caveat(lowest)}"
        print(_printable(f"  lowest       {limit}"))
        if row := found["lowest_mass"]:
            limit = f"below {row['chirp_mass_95_msun']:.3g} Msun, for {row['name']}{_caveat(row)}"
            print(_printable(f"  lowest mass  {limit}"))
        name = _printable(loudest["name"])
        print(f"  highest ln B {loudest['ln_bayes_factor']:z.1f}, for {name}")


def _curve(title: str, found: dict[str, Any]) -> None:
    lowest, loudest = found["lowest"], found["highest_bayes_factor"]
    caveat = " (no limit: such a binary merges)" * lowest["reaches_mergers"]
    print(f"\n95% limits {title}")
    print(f"  lowest       h0 < {lowest['h0_95']:.3g} {_at(lowest)}{_caveat(lowest)}")
    if distance := lowest.get("distance_mpc"):
        print(f"  that is      beyond {distance:.3g} Mpc, for a chirp mass of 1e9 Msun{caveat}")
    if mass := lowest.get("chirp_mass_95_msun"):
        print(f"  that is      a chirp mass below {mass:.3g} Msun{caveat}")
    print(f"  highest ln B {loudest['ln_bayes_factor']:z.1f} {_at(loudest)}")
    print(f"  whole band   ln B = {found['ln_bayes_factor_band']:z.1f}")


def _caveat(row: dict[str, Any]) -> str:
    """Why a row's limit on h0 cannot be quoted as it stands, as its figure also shows."""
    # Under a prior on the mass, which alone gives it an error, the merger bounds h0 too.
    if row["reaches_mergers"] and "chirp_mass_95_error_msun" in row:
        return " (no limit: such a binary merges)"
    if row["bounded_by_prior"]:
        return " (no limit: the prior ends here)"
    return "" if row["converged"] else " (not converged)"


def _at(row: dict[str, Any]) -> str:
    if row.get("low_hz") != row.get("high_hz"):
        return f"from {row['low_hz'] * 1e9:.2f} to {row['high_hz'] * 1e9:.2f} nHz"
    return f"at {row['frequency_hz'] * 1e9:.2f} nHz"


def _background(
    model: dict[str, Any] | None, fit: dict[str, Any] | None, noise_fit: dict[str, Any] | None
) -> None:
    if model is None:
        print("Background: none (the standard statistic)")
        return
    name = "Hellings-Downs" if model["correlation"] == "hd" else "uncorrelated"
    print(
        f"Background: {name}, amplitude {model['amplitude']:.3g}, alpha {model['alpha']:.3g} "
        f"(gamma {model['gamma']:.3g}), {model['modes']} modes, "
        f"{'with' if model['pulsar_term'] else 'without'} pulsar terms"
    )
    if fit:
        high = "unbounded" if fit["amplitude_high"] is None else f"{fit['amplitude_high']:.3g}"
        print(f"  fitted; 68% interval of the amplitude: {fit['amplitude_low']:.3g} to {high}")
    if noise_fit:
        _noise_fit(noise_fit)


def _free_spectrum(found: dict[str, Any]) -> None:
    bins, state = found["bins"], "converged" if found["converged"] else "NOT converged"
    loud = [f"{one['frequency_hz'] * 1e9:.1f}" for one in bins if one["ln_bayes_factor"] >= 3]
    where = f"at {', '.join(loud)} nHz" if loud else "in none"
    print(f"Free spectrum of {len(bins)} bins ({state}): ln B for power is 3 or more {where}")


def _noise_fit(fit: dict[str, Any]) -> None:
    state = "converged" if fit["converged"] else "NOT converged"
    print(
        f"That is the best draw of the noise fit ({state}; {fit['effective_draws']:.0f} effective)"
    )
    for key, label in ("log10_A", "log10 A"), ("gamma", "gamma"):
        low, median, high = fit[key].values()
        if high > low:
            print(f"  {label:<12} {median:.2f} (90%: {low:.2f} to {high:.2f})")
    if (ln_b := fit["ln_bayes_factor"]) is not None:
        error = max(fit["ln_bayes_factor_error"], 0.01)  # never shown as exact
        print(f"  ln B         {ln_b:z.2f} +- {error:.2f}, for Hellings-Downs against uncorrelated")
    optimal = fit["optimal_statistic"]
    print(
        f"  S/N          {optimal['snr']:z.1f}, of the optimal statistic "
        f"(p = {optimal['p_value']:.2g}, from {optimal['phase_shifts']} phase shifts)"
    )
    if optimal["together"]:
        each = (f"{name} {one['snr']:z.1f}" for name, one in optimal["together"].items())
        print(f"  together     S/N of {', '.join(each)}")
    print(_printable(f"  held fixed   {'; '.join(fit['fixed'])}"))
