"""Every option of a search, declared once for the command, `pf.search` and the config.

A new option is one entry here. `SearchSettings` checks the values, and the command builds its
flags from this class. It imports neither pydantic nor NumPy, so that `--help` is quick.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

from annotated_types import Ge, Interval, MinLen

# The stages that an option can change. It reruns these, and what follows them.
POSTERIORS = ("binaries", "limits", "limits_map", "rivals", "resolve", "target", "targets")
SCANS = ("background", "scan", "candidate", "simulations", "sources")
AFTER_THE_FIT = (*SCANS, *POSTERIORS)
OF_THE_ARRAY = ("noise_fit", "free_spectrum", *AFTER_THE_FIT)
EVERY_STAGE = ("pulsar_noise", *OF_THE_ARRAY)
# The options that a search of an injection leaves out.
NOT_FOR_INJECTIONS = (
    "free_spectrum", "target", "target_distance_mpc", "targets", "limit_maps", "compare",
)  # fmt: skip


@dataclass(frozen=True)
class Option:
    """`shown` is the default in words, where its value does not say it."""

    panel: str
    help: str
    stages: tuple[str, ...] = OF_THE_ARRAY
    shown: str = ""


DATA, STEPS, NOISE, GRID, BACKGROUND = "Data", "Steps", "Noise", "Grid", "Background"
POSTERIOR = "Targets, and what is assumed of a binary"


def _of_each_pulsar(panel: str, help: str, shown: str = "") -> Option:
    return Option(panel, help, EVERY_STAGE, shown)


class SearchOptions:
    files: Annotated[
        list[str],
        MinLen(1),
        _of_each_pulsar(
            DATA, "Feather files, par and tim files, folders of either, or residual tables."
        ),
    ]
    exclude: Annotated[
        list[str] | None, _of_each_pulsar(DATA, "A pulsar to leave out. Repeat it.")
    ] = None
    mjd_min: Annotated[float | None, _of_each_pulsar(DATA, "Leave out earlier TOAs.")] = None
    mjd_max: Annotated[float | None, _of_each_pulsar(DATA, "Leave out later TOAs.")] = None
    timing_model: Annotated[
        Literal["quadratic", "none"],
        _of_each_pulsar(DATA, "What is marginalised for residual tables."),
    ] = "quadratic"
    ephem: Annotated[
        str | None,
        MinLen(1),
        _of_each_pulsar(DATA, "An ephemeris, such as DE440, in place of the par files'."),
    ] = None
    free: Annotated[
        list[str] | None,
        MinLen(1),
        _of_each_pulsar(
            DATA, "A parameter to fit although the par files freeze it, such as DMX. Repeat it."
        ),
    ] = None

    # None leaves a step to `SearchSettings`, which takes it unless another option rules it out.
    quick: Annotated[
        bool, Option(STEPS, "Only scan, under the noise as given, unless a step is asked for.", ())
    ] = False
    fit_pulsars: Annotated[
        bool | None,
        _of_each_pulsar(
            STEPS,
            "Fit each pulsar's own noise, and drop outliers.",
            "if it has no white-noise model",
        ),
    ] = None
    fit_noise: Annotated[
        bool | None,
        Option(STEPS, "Sample red noise and background, and marginalise over them.", shown="on"),
    ] = None
    simulations: Annotated[
        int | None,
        Ge(0),
        Option(STEPS, "Of noise, for a false-alarm probability.", ("simulations",), "999"),
    ] = None
    limits: Annotated[
        bool | None,
        Option(STEPS, "95% limits on h0, and Bayes factors.", (), "on; if given, also as a map"),
    ] = None
    limit_maps: Annotated[
        bool,
        Option(
            STEPS, "Also map each bin's limit, for horizons and number densities.", ("limits_map",)
        ),
    ] = False
    localise: Annotated[
        bool | None,
        Option(
            STEPS,
            "The candidate's sky regions, h0, mass and distance.",
            ("resolve",),
            "if it is detected",
        ),
    ] = None
    resolve: Annotated[
        bool | None,
        Option(
            STEPS,
            "Fit and list every binary, not the loudest alone.",
            ("binaries", "resolve"),
            "on",
        ),
    ] = None
    free_spectrum: Annotated[
        bool, Option(STEPS, "Also sample the background's power in each of its bins.", ())
    ] = False
    sources: Annotated[
        int | Literal["auto"],
        Option(STEPS, "Earth terms to fit together at the highest peak, or auto.", ("sources",)),
    ] = 1
    seed: Annotated[int, Ge(0), Option(STEPS, "Of the noise fit, simulations and posteriors.")] = 0

    noise: Annotated[
        list[str] | None,
        MinLen(1),
        _of_each_pulsar(
            NOISE, "A JSON noise dictionary, or a folder of them. Repeat it; later ones win."
        ),
    ] = None
    noise_model: Annotated[
        str | None,
        MinLen(1),
        _of_each_pulsar(
            NOISE, "A YAML file of noise terms, or ppta_dr3: to read or to fit their values."
        ),
    ] = None
    equad: Annotated[
        Literal["t2", "tn"] | None, _of_each_pulsar(NOISE, "What log10_equad means.")
    ] = None
    dm_convention: Annotated[
        Literal["enterprise", "temponest"] | None,
        _of_each_pulsar(NOISE, "The normalisation of DM noise.", "by layout"),
    ] = None
    intrinsic_noise: Annotated[
        bool, _of_each_pulsar(NOISE, "Red, DM and chromatic noise, and dips.")
    ] = True
    raw_errors: Annotated[
        bool, _of_each_pulsar(NOISE, "Use error bars alone, with no dictionary.")
    ] = False
    red_modes: Annotated[
        int | None,
        Interval(ge=1, le=5000),
        Option(NOISE, "Modes of red noise, where no file states them.", shown="past the band"),
    ] = None
    noise_samples: Annotated[
        str | None,
        MinLen(1),
        Option(NOISE, "A chain of red noise and background, in place of the fit.", AFTER_THE_FIT),
    ] = None
    marginalise: Annotated[
        bool | None,
        Option(
            NOISE,
            "Marginalise simulations and posteriors over that chain.",
            ("simulations", *POSTERIORS),
            "on",
        ),
    ] = None
    burn_in: Annotated[
        float, Interval(ge=0, lt=1), Option(NOISE, "Share of that chain to drop.", AFTER_THE_FIT)
    ] = 0.25
    chain_model: Annotated[
        int | None,
        Ge(0),
        Option(NOISE, "Of a HyperModel chain, the model whose rows are used.", AFTER_THE_FIT),
    ] = None
    noise_draws: Annotated[
        int,
        Interval(ge=1, le=100_000),
        Option(
            NOISE,
            "Evenly spaced rows of the chain or the fit to use.",
            AFTER_THE_FIT,
            shown="100 of a chain, all of a fit",
        ),
    ] = 100

    fmin_nhz: Annotated[float | None, Ge(1e-3), Option(GRID, "Lowest frequency.", shown="1/T")] = (
        None
    )
    fmax_nhz: Annotated[float, Interval(gt=0, le=1e6), Option(GRID, "Highest frequency.")] = 100.0
    frequencies: Annotated[
        int | None,
        Interval(ge=1, le=1_000_000),
        Option(GRID, "How many, evenly spaced.", shown="4 per 1/T; limits in bins of 1/T"),
    ] = None
    limit_bins: Annotated[
        str | None,
        MinLen(1),
        Option(
            GRID,
            "A file of the limits' edges in nHz, one on each line.",
            ("limits", "target"),
            "bins of 1/T",
        ),
    ] = None
    compare: Annotated[
        list[str] | None,
        MinLen(1),
        Option(GRID, "A table of published limits, to draw over these. Repeat it.", ("compare",)),
    ] = None
    nside: Annotated[int, Option(GRID, "HEALPix resolution.", (*SCANS, "limits_map"))] = 32
    refine: Annotated[bool, Option(GRID, "Move the scan's peak off the pixels.", SCANS)] = False

    correlation: Annotated[
        Literal["hd", "uncorrelated", "none"], Option(BACKGROUND, "Between pulsars.")
    ] = "hd"
    amplitude: Annotated[
        float,
        Option(
            BACKGROUND, "Hold the strain at 1/yr.", shown="fitted, or else gw_log10_A or 2.4e-15"
        ),
    ] = 2.4e-15
    log10_amplitude: Annotated[
        float | None, Interval(ge=-30, le=-9), Option(BACKGROUND, "Instead of --amplitude.")
    ] = None
    alpha: Annotated[
        float, Option(BACKGROUND, "Slope of the strain.", shown="gw_gamma, or -2/3")
    ] = -2 / 3
    gamma: Annotated[float | None, Option(BACKGROUND, "Instead of --alpha: 3 - 2 alpha.")] = None
    modes: Annotated[int, Interval(ge=1, le=5000), Option(BACKGROUND, "Fourier modes.")] = 14
    pulsar_term: Annotated[bool, Option(BACKGROUND, "Autocorrelation of 1, or 1/2.")] = True
    fit_background: Annotated[
        bool, Option(BACKGROUND, "Estimate the amplitude alone, under fixed noise.", AFTER_THE_FIT)
    ] = False
    fit_slope: Annotated[bool, Option(BACKGROUND, "Fit the slope too.")] = False

    target: Annotated[
        list[tuple[float, float]] | None,
        Option(
            POSTERIOR,
            "Limits towards RA,DEC: 187.7,-12.4 or 12:30:49,-12:23:28. Repeat it.",
            ("target",),
        ),
    ] = None
    target_distance_mpc: Annotated[
        list[Annotated[float, Interval(ge=1e-3, le=1e6)]] | None,
        Option(POSTERIOR, "Each one's luminosity distance, for limits on chirp mass.", ("target",)),
    ] = None
    targets: Annotated[
        str | None,
        MinLen(1),
        Option(POSTERIOR, "A table of galaxies, with a limit for each.", ("targets",)),
    ] = None
    evolving: Annotated[bool, Option(POSTERIOR, "Let the binary evolve.", POSTERIORS)] = True
    distances: Annotated[
        str | None,
        MinLen(1),
        Option(
            POSTERIOR,
            "A table of the pulsars' distances, for evolving binaries.",
            POSTERIORS,
        ),
    ] = None
    h0_max: Annotated[
        float, Interval(ge=1e-17, le=1e-6), Option(POSTERIOR, "The prior's end.", POSTERIORS)
    ] = 1e-11


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[-1] for name, hint in SearchOptions.__annotations__.items()
}


def parts_of(name: str) -> list[Any]:
    """All that the type of an option is built from, such as `float`, `list[str]` or "auto"."""
    parts = [SearchOptions.__annotations__[name].__origin__]
    for part in parts:
        parts += get_args(part)
    return parts
