"""The methods in a paragraph and the priors in a table, from the settings and the constants."""

from collections import Counter
from collections.abc import Iterable, Iterator

from ptafstat._config.search_options import OPTIONS, SearchOptions
from ptafstat._files.tables.galaxies import ERRORS_SPANNED
from ptafstat._inference.joint.peaks import CANDIDATE_MASSES
from ptafstat._inference.joint.threshold import STRONG_LN_B
from ptafstat._inference.noise.noise_model import NoisePrior
from ptafstat._inference.source.products_by_draw import DISTANCE_CUT
from ptafstat._inference.source.source_prior import H0_MIN, usual_masses
from ptafstat._physics.distance import UNKNOWN
from ptafstat._physics.units import KPC, MPC, SOLAR_MASS
from ptafstat._search.report.background import model_in_words
from ptafstat._search.report.table import GAMMA, MASS, Record, Table, fixed, nhz, rounded

_POSTERIORS = "ln_bayes_factor_band", "limits", "localisation", "target", "targets"


def _settings(record: Record) -> Record:
    return {name: getattr(SearchOptions, name, None) for name in OPTIONS} | record["settings"]


def _has(record: Record, *results: str) -> bool:
    return any(record.get(key) is not None for key in results)


def scope(record: Record) -> str:
    """The data and the band, in a sentence."""
    grid, toas = record["frequencies"], sum(one["toas"] for one in record["pulsars"])
    band = f"{nhz(grid['max_hz'])} nHz"
    if grid["count"] > 1:
        band = f"{grid['count']:,} frequencies from {nhz(grid['min_hz'])} to {band}"
    data = f"{len(record['pulsars'])} pulsars, with {toas:,} TOAs over {fixed(record['span_yr'])}"
    return f"{data} years, were searched at {band}."


def methods(record: Record) -> str:
    """What this search did, and nothing that it left out."""
    return " ".join([scope(record), *_on_the_noise(record), *_on_sources(record)])


def _on_the_noise(record: Record) -> Iterator[str]:
    if count := record.get("noise_terms", {}).get("timing model"):
        yield f"The linear timing models of {count} pulsars were marginalised."
    if shared := [
        n for n in Counter(r["pulsar"] for r in record.get("releases", [])).values() if n > 1
    ]:
        yield (
            f"{len(shared)} pulsars were joined from several releases, each of which kept its own "
            "timing model and its white and chromatic noise (Wright et al. 2025)."
        )
    if own := record.get("pulsar_noise"):
        outliers = sum(one["outliers"] for one in own["pulsars"])
        yield (
            f"The noise of {len(own['pulsars'])} pulsars was first fitted one at a time, by "
            f"restricted maximum likelihood, and {outliers:,} outlying TOA(s) were left out."
        )
    if model := record["background"]:
        yield f"The background was a power law ({model_in_words(model)})."
    if fit := record.get("noise_fit"):
        yield (
            f"The pulsars' red noise and the background were sampled together, for "
            f"{fit['effective_draws']:.0f} effective draws, with these held fixed: "
            f"{'; '.join(fit['fixed'])}."
        )
    elif chain := record["noise_samples"]:
        yield (
            f"{chain['draws']:,} draws of the noise were taken from a chain of {chain['rows']:,} "
            f"rows, after a burn-in of {chain['burn_in_rows']:,}."
        )
    else:
        fitted = ", with the background at its maximum likelihood" * bool(record["background_fit"])
        yield f"The noise was held fixed{fitted}."


def _on_sources(record: Record) -> Iterator[str]:
    settings, alarm = _settings(record), record["false_alarm"]
    draw = ", under the best draw of the noise" * _has(record, "noise_fit")
    pixels = 12 * settings["nside"] ** 2
    yield f"The Earth-term F-statistic was scanned over {pixels:,} directions{draw}."
    if alarm:
        yield f"Its highest value was compared with {alarm['simulations']:,} simulations of noise."
    if _has(record, *_POSTERIORS):
        noise = " and the noise" * bool(record.get("noise_is_marginalised"))
        if noise and (draws := record["settings"].get("noise_draws")):
            noise += f" (at most {draws} draws)"
        yield (
            "Posteriors and Bayes factors are those of a circular binary "
            f"{'that evolves' if settings['evolving'] else 'of constant frequency'}, with its "
            f"pulsar terms' phases{noise} marginalised, under the priors of the table."
        )
    if _has(record, "ln_bayes_factor_band"):
        yield f"A detection needed ln B of {STRONG_LN_B:g} or more for the whole band."
    if rivals := record.get("rivals"):
        yield (
            f"A source had to lead {len(rivals['ln_bayes_factors']) - 1} other causes, such as "
            f"errors of the clock or the ephemeris, by {rivals['margin']:g} in ln B."
        )
    if _has(record, "limits", "target", "targets"):
        yield "Upper limits are the 95% quantiles of the posterior."
    if record.get("horizon"):
        yield "Each bin's limit was also found towards the middle of each pixel of a HEALPix grid."


def priors(record: Record) -> Iterator[Table]:
    rows = [*_noise_priors(record), *(_source_priors(record) if _has(record, *_POSTERIORS) else ())]
    if rows:
        note = "Chirp masses also end at the binary that merges half a span after the last TOA."
        note *= any("mass" in row[0] for row in rows)
        yield Table("The priors", ["Parameter", "Prior", "Used for"], rows, "lll", note)


def _span(ends: Iterable[float], unit: float = 1) -> str:
    return " to ".join(
        rounded(end / unit, 3).replace(".00\N{MULTIPLICATION SIGN}", "\N{MULTIPLICATION SIGN}")
        for end in ends
    )


def _noise_priors(record: Record) -> Iterator[list[str]]:
    if not (fit := record.get("noise_fit")):
        return
    prior = NoisePrior()
    for name, ends, sampled in [
        ("Red noise log₁₀ A", prior.red_amplitude, None),
        (f"Red noise {GAMMA}", prior.red_gamma, None),
        ("Background log₁₀ A", prior.amplitude, fit["log10_A"]),
        (f"Background {GAMMA}", prior.gamma, fit["gamma"]),
    ]:
        words = f"uniform, {' to '.join(fixed(end, 0) for end in ends)}"
        if sampled and sampled["q05"] == sampled["q95"]:
            words = f"held at {fixed(sampled['q50'], 2)}"
        yield [name, words, "the noise fit"]


def _source_priors(record: Record) -> Iterator[list[str]]:
    settings, found, mass = _settings(record), record["localisation"], MASS
    evolving, is_measured = settings["evolving"], record["candidate"].get("measured")
    targets = [(record.get(key) or {}).get("each", []) for key in ("target", "targets")]
    yield ["Direction", "isotropic", "all but targets" if any(targets) else "all"]
    yield ["Inclination and polarisation", "isotropic", "all"]
    yield ["Phases of the Earth and pulsar terms", "uniform", "all"]
    if settings["limit_bins"] or not settings["frequencies"]:
        yield ["Frequency", "log-uniform in each bin", "limits and Bayes factors"]
    if found and "frequency_prior_hz" in found:
        low, high = map(nhz, found["frequency_prior_hz"])
        words = f"log-uniform, {low} to {high}" if low != high else f"held at {low}"
        yield ["Frequency [nHz]", words, "the candidate"]
    if targets[1]:
        words = f"held, or log-uniform within {ERRORS_SPANNED} errors, or else over the band"
        yield ["Frequency", words, "galaxies"]
    uses = ["limits"] * _has(record, "limits", "target", "targets")
    if uses := uses + ["the candidate"] * bool(found and not is_measured):
        yield ["h₀", f"uniform, 0 to {_span((settings['h0_max'],))}", " and ".join(uses)]
    use = "Bayes factors" + " and the candidate" * bool(is_measured)
    yield ["h₀", f"log-uniform, {_span((H0_MIN, settings['h0_max']))}", use]
    if not evolving:
        return
    yield [
        mass,
        f"log-uniform, {_span(usual_masses(None), SOLAR_MASS)}",
        "limits and Bayes factors",
    ]
    if found or is_measured:
        yield [mass, f"log-uniform, {_span(CANDIDATE_MASSES, SOLAR_MASS)}", "the candidate"]
    if any(one["distance_mpc"] for each in targets for one in each):
        words = f"uniform, {_span(usual_masses(MPC), SOLAR_MASS)}; log-uniform for ln B"
        yield [mass, words, "targets at a known distance, in place of h₀"]
    unknown = f"{UNKNOWN[0] / KPC:g} ± {UNKNOWN[1] / KPC:g} kpc if unknown"
    yield ["Pulsar distances", f"normal, within {DISTANCE_CUT:g} errors; {unknown}", "all"]
