"""`ptafstat search`. An option left at None takes the default of `SearchSettings`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ptafstat._cli.options import settings_from


def _option(panel: str, text: str, *flags: str, default: str | bool = False) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel, show_default=default)


DATA, GRID, BACKGROUND, FURTHER = "Data and noise", "Grid", "Background", "Going further"
POSTERIOR = "Limits and regions, with pulsar terms"


def search(
    context: typer.Context,
    files: Annotated[
        list[str], typer.Argument(help="Feather files, folders of them, or residual tables.")
    ],
    out: Annotated[Path, typer.Option(help="Folder for the results.")],
    noise: Annotated[
        list[str] | None,
        _option(DATA, "A JSON noise dictionary, or a folder of them. Repeat it; later ones win."),
    ] = None,
    equad: Annotated[str | None, _option(DATA, "What log10_equad means: t2 or tn.")] = None,
    dm_convention: Annotated[
        str | None, _option(DATA, "enterprise or temponest.", default="by layout")
    ] = None,
    intrinsic_noise: Annotated[
        bool | None, _option(DATA, "Red, DM and chromatic noise, and dips.", default="on")
    ] = None,
    timing_model: Annotated[
        str | None, _option(DATA, "For tables: quadratic or none.", default="quadratic")
    ] = None,
    raw_errors: Annotated[
        bool | None, _option(DATA, "Use error bars alone, with no dictionary.", "--raw-errors")
    ] = None,
    fmin_nhz: Annotated[float | None, _option(GRID, "Lowest frequency.", default="1/T")] = None,
    fmax_nhz: Annotated[float | None, _option(GRID, "Highest frequency.", default="100")] = None,
    frequencies: Annotated[
        int | None, _option(GRID, "How many, evenly spaced.", default="4 per 1/T")
    ] = None,
    nside: Annotated[int | None, _option(GRID, "HEALPix resolution.", default="32")] = None,
    correlation: Annotated[
        str | None, _option(BACKGROUND, "hd, uncorrelated or none.", default="hd")
    ] = None,
    amplitude: Annotated[
        float | None, _option(BACKGROUND, "Strain at 1/yr.", default="gw_log10_A, or 2.4e-15")
    ] = None,
    log10_amplitude: Annotated[float | None, _option(BACKGROUND, "Instead of --amplitude.")] = None,
    alpha: Annotated[
        str | None, _option(BACKGROUND, "Slope of the strain.", default="gw_gamma, or -2/3")
    ] = None,
    gamma: Annotated[str | None, _option(BACKGROUND, "Instead of --alpha: 3 - 2 alpha.")] = None,
    modes: Annotated[int | None, _option(BACKGROUND, "Fourier modes.", default="14")] = None,
    pulsar_term: Annotated[
        bool | None, _option(BACKGROUND, "Autocorrelation of 1, or 1/2.", default="on")
    ] = None,
    fit_background: Annotated[
        bool | None, _option(FURTHER, "Estimate the amplitude.", "--fit-background")
    ] = None,
    fit_slope: Annotated[
        bool | None, _option(FURTHER, "With --fit-background, the slope too.", "--fit-slope")
    ] = None,
    sources: Annotated[
        str | None, _option(FURTHER, "Sources at the best frequency, or auto.", default="1")
    ] = None,
    refine: Annotated[
        bool | None, _option(FURTHER, "Move positions off the pixel grid.", "--refine")
    ] = None,
    simulations: Annotated[
        int | None, _option(FURTHER, "Noise simulations for a false-alarm probability.")
    ] = None,
    seed: Annotated[
        int | None, _option(FURTHER, "Of simulations and posteriors.", default="0")
    ] = None,
    noise_samples: Annotated[
        str | None, _option(FURTHER, "A chain of red noise and background to repeat the scan over.")
    ] = None,
    burn_in: Annotated[
        float | None, _option(FURTHER, "Share of that chain to drop.", default="0.25")
    ] = None,
    noise_draws: Annotated[
        int | None, _option(FURTHER, "Evenly spaced rows of it to use.", default="100")
    ] = None,
    limits: Annotated[
        bool | None, _option(POSTERIOR, "95% limits on h0, and Bayes factors.", "--limits")
    ] = None,
    localise: Annotated[
        bool | None, _option(POSTERIOR, "The candidate's sky regions and h0.", "--localise")
    ] = None,
    target: Annotated[
        str | None, _option(POSTERIOR, "Limits towards RA,DEC: 187.7,-12.4 or 12:30:49,-12:23:28.")
    ] = None,
    target_distance_mpc: Annotated[
        float | None, _option(POSTERIOR, "Its luminosity distance, for limits on chirp mass.")
    ] = None,
    h0_max: Annotated[float | None, _option(POSTERIOR, "The prior's end.", default="1e-11")] = None,
) -> None:
    """Scan pulsar timing data over sky and frequency for a continuous wave."""
    from ptafstat._config.search import SearchSettings

    settings = settings_from(context, SearchSettings, context.params | {"noise": noise or None})

    # These take seconds, which a mistake in the options need not wait for.
    from ptafstat._cli import display
    from ptafstat._machine import pulsars_in_parallel
    from ptafstat._search.files import RECORD
    from ptafstat._search.run import run_search

    earlier = (out / RECORD).is_file()
    with pulsars_in_parallel(), display.progress_bars() as progress:
        record = run_search(
            settings, out, display.note, progress=progress, show_pulsars=display.noise_model
        )
    display.findings(record)
    display.written(record["files"], out, earlier)
