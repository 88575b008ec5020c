"""The tables on the background."""

from collections.abc import Iterator

from ptafstat._physics.correlations import PATTERNS
from ptafstat._search.report.table import (
    GAMMA,
    NONE,
    Record,
    Table,
    convergence,
    fixed,
    interval,
    nhz,
    rounded,
)

_RHO = "\N{GREEK SMALL LETTER RHO}"
_SUBTRACTED = ", with the fitted sources subtracted"
_MEASURED = 5  # ln B of a bin, above which its value rests on few draws


def background(record: Record) -> Iterator[Table]:
    fit = record.get("noise_fit")
    note = "Medians, with 90% intervals." * bool(fit)
    yield Table("The background", ["Quantity", "Value"], list(_power_law(record)), "ll", note)
    if fit:
        yield _optimal(fit["optimal_statistic"], bool(fit["source"]))
    if spectrum := record.get("free_spectrum"):
        yield _free_spectrum(spectrum)


def model_in_words(model: Record) -> str:
    terms = f"{'with' if model['pulsar_term'] else 'without'} pulsar terms"
    return f"{PATTERNS[model['correlation']].title}, {model['modes']} modes, {terms}"


def _power_law(record: Record) -> Iterator[list[str]]:
    if not (model := record["background"]):
        yield ["Model", "none: this is the standard statistic"]
        return
    yield ["Model", model_in_words(model)]
    if fit := record.get("noise_fit"):
        yield ["log₁₀ A at 1/yr", interval(fit["log10_A"])]
        yield [GAMMA, interval(fit["gamma"])]
        if (ln_b := fit["ln_bayes_factor"]) is not None:
            error = max(fit["ln_bayes_factor_error"], 0.1)  # never shown as exact
            yield ["ln B, Hellings-Downs against uncorrelated", f"{fixed(ln_b)} ± {fixed(error)}"]
        yield ["Converged", convergence(fit)]
        yield ["Held fixed", "; ".join(fit["fixed"])]
        return
    how = ", assumed"
    if fit := record["background_fit"]:
        high = fit["amplitude_high"] and rounded(fit["amplitude_high"])
        how = f", fitted (68%: {rounded(fit['amplitude_low'])} to {high or 'unbounded'})"
    yield ["A at 1/yr", rounded(model["amplitude"]) + how]
    yield [GAMMA, fixed(model["gamma"], 2)]


def _optimal(found: Record, subtracted: bool) -> Table:
    def row(pattern: str, how: str, one: Record) -> list[str]:
        title, p_value = PATTERNS[pattern].title, one.get("p_value")
        at_most = "at most " * bool(p_value and p_value * found["phase_shifts"] < 1)
        return [
            title[0].upper() + title[1:],
            how,
            rounded(one["amplitude_squared"]),
            rounded(one["error"]),
            fixed(one["snr"]),
            at_most + rounded(p_value) if p_value else NONE,
        ]

    together = found.get("together") or {}
    rows = [
        row("hd", "alone", found),
        *(row(key, "together", one) for key, one in together.items()),
    ]
    note = "Means over the noise fit. A clock error is a monopole, and an ephemeris error a dipole."
    if shifts := found.get("phase_shifts"):
        note += f" p is the chance of that S/N with no correlations, from {shifts:,} phase shifts."
    header = ["Pattern", "Fitted", "A²", "Error", "S/N", "p"]
    return Table("The optimal statistic" + _SUBTRACTED * subtracted, header, rows, "llrrrr", note)


def _free_spectrum(found: Record) -> Table:
    rows = []
    for number, one in enumerate(found["bins"], 1):
        quantiles = {key: one[f"log10_rho_{key}"] for key in ("q05", "q50", "q95")}
        ln_b = one["ln_bayes_factor"]
        # Without evidence for power, all but the upper end is the prior's.
        power = interval(quantiles) if ln_b >= 3 else f"below {fixed(quantiles['q95'], 2)}"
        evidence = f"over {_MEASURED}" if ln_b > _MEASURED else fixed(ln_b)
        rows.append([str(number), nhz(one["frequency_hz"]), power, evidence])
    return Table(
        "The free spectrum" + _SUBTRACTED * found["sources_subtracted"],
        ["Bin", "Frequency [nHz]", f"log₁₀ ({_RHO} / s)", "ln B for power"],
        rows,
        "rrrr",
        "Medians with 90% intervals where ln B is 3 or more, and otherwise 95% limits. "
        f"Converged: {convergence(found)}.",
    )
