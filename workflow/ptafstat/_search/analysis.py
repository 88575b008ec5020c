"""What the stages of a search share: the data, the noise models, and each other's files."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ptafstat._config.search import SearchSettings
from ptafstat._files.names import plain_name
from ptafstat._files.noise.building import fitted_background, red_modes_for, with_red_modes
from ptafstat._files.noise.model_file import StatedModel, read_model
from ptafstat._files.pulsars import read_pulsars
from ptafstat._files.releases import joined, notes_on_releases
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._files.tables.curves import read_bins
from ptafstat._files.tables.distances import Distances, with_distances
from ptafstat._files.tables.galaxies import Galaxy, read_galaxies
from ptafstat._files.timing.loading import paired
from ptafstat._inference.detection.peaks_found import Peak, binaries_in
from ptafstat._inference.joint.joint_fit import JointProducts, sum_of
from ptafstat._inference.joint.peaks import frequency_bins
from ptafstat._inference.noise.noise_draws import NoiseDraws, Signal
from ptafstat._inference.noise.noise_model import NoisePrior
from ptafstat._inference.pulsar_noise.records import for_the_array
from ptafstat._inference.source.source_prior import Range
from ptafstat._notes import ArrayNotes, collected_notes
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import DEFAULT_MODES
from ptafstat._physics.pulsar import Pulsar, array_span, time_range
from ptafstat._physics.spectra import gamma_from_alpha, with_spectrum
from ptafstat._physics.units import DAY
from ptafstat._search import noise_samples
from ptafstat._search.grid import WIDEST_BAND, frequency_grid
from ptafstat._search.progress import Progress, unreported, with_forecast
from ptafstat._search.selection import less_excluded, selected
from ptafstat._search.stage_table import NOISE_CHAIN, STAGES
from ptafstat._statistic.likelihood import Likelihood

Row = dict[str, Any]
_NO_BACKGROUND = 1e-30  # stands for an amplitude of zero, which has no logarithm
# The options that are arguments of `read_pulsars`.
READING = {"intrinsic_noise", "noise", "equad", "dm_convention", "timing_model", "raw_errors"}
READING |= {"ephem", "free", "noise_model"}


def stated_model(settings: SearchSettings) -> StatedModel | None:
    if not settings.noise_model:
        return None
    excluded = tuple(map(plain_name, settings.exclude or []))
    return replace(read_model(settings.noise_model), excluded=excluded)


def reading_options(settings: SearchSettings) -> dict[str, Any]:
    """Pulsars whose noise is to be fitted are read without any, and are joined after that."""
    options = {key: getattr(settings, key) for key in READING} | {"join": False}
    options["noise_model"] = stated_model(settings)
    if settings.fit_pulsars is None:
        return options | {"raw_errors": "if_needed"}
    return options | ({"raw_errors": True, "noise_model": None} if settings.fit_pulsars else {})


def is_to_be_fitted(pulsar: Pulsar, settings: SearchSettings) -> bool:
    """Whether the search finds its own noise."""
    return (
        pulsar.own_noise.lacks_white_noise if settings.fit_pulsars is None else settings.fit_pulsars
    )


class Analysis:
    """One data set under some settings, whose stages write to `folder`.

    Everything here follows from the settings and from the files of earlier stages, and is built on
    first use. So the command can keep one for all its stages, while each job of the workflow has
    its own.
    """

    def __init__(
        self,
        settings: SearchSettings,
        folder: Path,
        progress: Progress = unreported,
        items: list[Any] | None = None,
        read: Callable[[list[Any]], list[Pulsar]] | None = None,
        distances: Distances | None = None,
    ) -> None:
        """`items`, `read` and `distances` stand in for files, where a caller has objects."""
        self.settings, self.folder, self.progress = settings, folder, with_forecast(progress)
        self._distances = distances or settings.distances
        self._items = items or settings.files
        self._read = read or (lambda data: read_pulsars(data, **reading_options(settings)))
        self.pulsar_fits: list[Path] = []  # the files in which the workflow's jobs left them
        self.earlier: tuple[str, ...] = ()  # the stages whose findings the present one may read

    def result(self, stage: str, chunk: int = 0) -> Row:
        """What an earlier stage found."""
        return read_record(self.folder / STAGES[stage].findings(chunk))

    def gathered(self, stage: str, key: str = "rows") -> list[Any]:
        """The entries under `key` of all the chunks of an earlier stage, in order."""
        chunks = range(self.result(stage, 0)["chunks"])
        return [entry for chunk in chunks for entry in self.result(stage, chunk)[key]]

    @property
    def parts(self) -> list[Pulsar]:
        """The pulsars as they were read. One that several releases time is there for each."""
        return self._data[0]

    @cached_property
    def as_read(self) -> list[Pulsar]:
        """The pulsars before any fit of their own noise."""
        return joined(self.parts)

    @cached_property
    def noise_model(self) -> StatedModel | None:
        return stated_model(self.settings)

    @cached_property
    def pulsars(self) -> list[Pulsar]:
        settings, pulsars = self.settings, self.as_read
        if settings.may_fit_pulsars and any(is_to_be_fitted(p, settings) for p in self.parts):
            fits = {
                record["name"]: record for record in self.result("pulsar_noise").get("fits", [])
            }
            parts = [
                for_the_array(p, fits[p.name], self.noise_model) if p.name in fits else p
                for p in self.parts
                if p.name in fits or not is_to_be_fitted(p, settings)
            ]
            pulsars = joined(parts)
        modes = settings.red_modes or red_modes_for(pulsars, self.frequencies[-1])
        return with_red_modes(pulsars, modes, asked=bool(settings.red_modes))

    @cached_property
    def frequencies(self) -> Array:
        """The scan's grid in Hz."""
        with warnings.catch_warnings(action="ignore"):  # the checks have given them
            return frequency_grid(self.settings, self.as_read)

    @property
    def band(self) -> Range:
        return float(self.frequencies[0]), float(self.frequencies[-1])

    @cached_property
    def limit_bins(self) -> list[Range]:
        """The limits' bins in Hz: of 1/T, or the user's own bins or frequencies."""
        if self.settings.limit_bins:
            return read_bins(Path(self.settings.limit_bins).expanduser(), self.band[1])
        if self.settings.frequencies:
            return [(frequency, frequency) for frequency in self.frequencies.tolist()]
        return frequency_bins(self.band, array_span(self.as_read))

    @property
    def epoch_mjd(self) -> float:
        """The middle of the span, at which an evolving binary has its frequency and phase."""
        return sum(time_range(self.pulsars)) / 2 / DAY

    @property
    def data_notes(self) -> list[str]:
        """What reading the data had to say."""
        return self._data[1] + notes_on_releases(self.as_read)

    @cached_property
    def _data(self) -> tuple[list[Pulsar], list[str]]:
        with collected_notes() as notes:
            items, unread = less_excluded(paired(self._items), self.settings)
            pulsars, gaps = self._read(items), ArrayNotes()
            # Pulsars that were read earlier bring their notes along.
            for note in (note for pulsar in pulsars for note in pulsar.own_noise.notes):
                warnings.warn(note, stacklevel=2)
            pulsars = selected(pulsars, self.settings, unread)
            if self._distances is not None:
                pulsars = with_distances(pulsars, self._distances, gaps.add)
        return pulsars, notes + gaps.lines()

    @cached_property
    def given(self) -> Likelihood:
        """The likelihood under the noise of the files and options. All others derive from it."""
        found = Likelihood(self.pulsars, self.settings.background(fitted_background(self.pulsars)))
        # One band for all of them, and for the check of the noise, so that TOAs are reduced once.
        cycles = np.clip(self.frequencies[-1] * found.span, DEFAULT_MODES, WIDEST_BAND)
        return found.reaching(cycles / found.span)

    @property
    def noise_prior(self) -> NoisePrior:
        """The fit's prior. It holds a stated amplitude, and the slope unless that is fitted."""
        assert self.given.background
        spectrum, held = self.given.background.spectrum, {}
        if not self.settings.fit_slope:
            held["gamma"] = (gamma_from_alpha(spectrum.alpha),) * 2
        if "log10_A" not in self.settings.open_background_parameters():
            held["amplitude"] = (math.log10(max(spectrum.amplitude, _NO_BACKGROUND)),) * 2
        return NoisePrior(**held)

    @cached_property
    def scanned(self) -> Likelihood:
        """The likelihood under the one noise model of the scan."""
        if self.settings.fit_noise:
            return self.fit.likelihood
        if self.settings.fit_background and self.given.background:
            spectrum = self.result("background")["spectrum"]
            return self.given.under(with_spectrum(self.given.background, **spectrum))
        return self.given

    @cached_property
    def chain(self) -> noise_samples.ChainRows:
        """The rows of the user's chain."""
        return noise_samples.read_draws(self.pulsars, self.settings)

    @cached_property
    def fit(self) -> NoiseDraws:
        """The noise fit. Its `likelihood` is under the best draw."""
        found, table = self.result("noise_fit"), read_frame(self.folder / NOISE_CHAIN)
        draws = NoiseDraws.from_table(self.given, table, found["best_row"])
        draws.signal_draws = found["signal_draws"]
        return draws

    @property
    def highest_row(self) -> Row:
        """The scan's row of the highest 2F."""
        rows: list[Row] = self.result("scan")["rows"]
        return max(rows, key=lambda row: row["two_f"])

    @property
    def peaks(self) -> list[Peak]:
        """The peaks that the evidence admits, the binaries first."""
        found = self.result("binaries")["peaks"] if "binaries" in self.earlier else []
        return list(map(Peak.from_record, found))

    @property
    def fitted_signal(self) -> Signal | None:
        """Draws of the binaries that were found."""
        return sum_of(binaries_in(self.peaks))

    @property
    def marginalised(self) -> NoiseDraws:
        """The noise of simulations and posteriors: a fit, a user's chain, or the scan's own."""
        settings = self.settings
        if settings.fit_noise and "noise_draws" in settings.model_fields_set:
            return self.fit.thinned(settings.noise_draws)
        if settings.fit_noise:
            return self.fit
        if settings.marginalise:
            return NoiseDraws(self.given, self.chain.states)
        return NoiseDraws.fixed_at(self.scanned)

    @cached_property
    def galaxies(self) -> tuple[list[Galaxy], list[str]]:
        """The rows of the table of targets, and notes on how it was read."""
        with collected_notes() as notes:
            return read_galaxies(Path(str(self.settings.targets)).expanduser()), notes

    def products(self, up_to: float) -> JointProducts:
        """The data for sources of up to `up_to` Hz."""
        noise = self.marginalised
        is_whole_fit = self.settings.fit_noise and noise is self.fit
        if is_whole_fit and (quiet := self.result("noise_fit")["quiet_draws"]):
            noise = NoiseDraws(noise.likelihood, np.array(quiet[0]), noise.model)
            noise.ln_weights = np.array(quiet[1])
        return JointProducts(noise, binaries_in(self.peaks), up_to)
