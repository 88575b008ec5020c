"""The noise that a fit of the array varies: its processes, and their named parameters."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.spectra import PowerLaw, alpha_from_gamma, with_spectrum
from ptafstat._physics.units import YEAR
from ptafstat._statistic.likelihood import Likelihood, NoiseState

if TYPE_CHECKING:
    import pandas as pd

Range = tuple[float, float]


@dataclass(frozen=True)
class NoisePrior:
    """Uniform ranges, which are those of NANOGrav's analyses (Agazie et al. 2023)."""

    red_amplitude: Range = (-20.0, -11.0)  # log10 A at 1/yr
    red_gamma: Range = (0.0, 7.0)
    amplitude: Range = (-18.0, -11.0)  # the background's; equal ends hold a value
    gamma: Range = (0.0, 7.0)

    def bounds(self, n_own: int) -> Array:
        """The lower and upper (log10 A, gamma), background last; shape (2, n_own + 1, 2)."""
        each = [(self.red_amplitude, self.red_gamma)] * n_own + [(self.amplitude, self.gamma)]
        return np.array(each).transpose(2, 0, 1)


class NoiseModel:
    """Every pulsar's red noise and the background, on the modes that `likelihood` gives them.

    Values have the shape (..., processes, 2): log10 A at 1/yr and gamma. Each pulsar's red noise
    comes first, then any chromatic noise that trades with it, and the background last.

    Attributes
    ----------
    red
        The modes of each pulsar's red noise, or None where its own model rules that out.
    n_own
        How many processes belong to single pulsars.
    names
        enterprise's name of each parameter, and its place among the values.
    """

    def __init__(self, likelihood: Likelihood, prior: NoisePrior) -> None:
        if likelihood.background is None:
            raise InputError("a noise fit includes the background, so it cannot be left out")
        self.background, self.prior = likelihood.background, prior
        self.red: list[RedNoise | None] = []
        prefixes = {"gw": -1}
        for index, pulsar in enumerate(likelihood.pulsars):
            noise, present = pulsar.own_noise, likelihood.red[index]
            absent = None if noise.no_red_fit else RedNoise(PowerLaw(0.0), noise.red_modes)
            self.red.append(present[0] if present else absent)
            if self.red[-1]:
                prefixes[f"{pulsar.name}_red_noise"] = index
        self._owners = [index for index, own in enumerate(likelihood.sampled) for _ in own]
        sampled = [process for own in likelihood.sampled for process in own]
        for row, (index, process) in enumerate(zip(self._owners, sampled, strict=True)):
            owner = process.part or likelihood.pulsars[index].name
            prefixes[f"{owner}_{process.sampled_as}"] = len(self.red) + row
        self.n_own = len(self.red) + len(sampled)
        self.names = {
            f"{prefix}_{name}": (index, column)
            for prefix, index in prefixes.items()
            for column, name in enumerate(["log10_A", "gamma"])
        }

    def at(self, values: Array) -> NoiseState:
        *each, (amplitude, alpha) = [
            (10**log10_amplitude, alpha_from_gamma(gamma))
            for log10_amplitude, gamma in values.tolist()
        ]
        spectra = [PowerLaw(*spectrum) for spectrum in each]
        chromatic: list[tuple[PowerLaw, ...]] = [()] * len(self.red)
        for index, spectrum in zip(self._owners, spectra[len(self.red) :], strict=True):
            chromatic[index] += (spectrum,)
        red = [
            own and replace(own, spectrum=spectrum, chromatic=others)
            for own, spectrum, others in zip(self.red, spectra, chromatic, strict=False)
        ]
        changes = {"amplitude": amplitude, "alpha": alpha, "reference_frequency": 1 / YEAR}
        return NoiseState(with_spectrum(self.background, **changes), red)

    def values_in(self, table: "pd.DataFrame") -> Array:
        """The values in a table with a column for each of `names`."""
        values = np.zeros((len(table), self.n_own + 1, 2))
        for name, place in self.names.items():
            if name not in table:
                raise InputError(f"the fit's table has no column {name}; fit the noise again")
            values[:, *place] = table[name]
        return values
