import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dense import SPAN, YEAR
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.wave_basis import Chirps
from ptafstat._physics.binary import chirp, inverse_coalescence_time
from ptafstat._physics.units import SOLAR_MASS
from ptafstat._statistic.band import Band

LOOKBACK = 20_000 * YEAR


@settings(max_examples=12)
@given(st.floats(1, 49), st.floats(0.2, 1), st.floats(8, 12))
def test_it_holds_every_term_of_its_prior(cycles, share, log10_mass):
    masses = 1e7 * SOLAR_MASS, 10**log10_mass * SOLAR_MASS
    prior = SourcePrior((share * cycles / SPAN, cycles / SPAN), chirp_mass=masses)
    band, rng = Band.covering(0, SPAN, np.array([prior.up_to])), np.random.default_rng(1)
    basis = Chirps(prior, band, LOOKBACK)

    # A third are at the prior's edge in each coordinate.
    where, heavy, age = rng.uniform(-0.2, 1.3, (3, 200)).clip(0, 1)
    earth = prior.frequency[0] + where * np.ptp(prior.frequency)
    lightest, heaviest = prior.masses(earth, SPAN)
    mass = lightest * (heaviest / lightest) ** heavy
    frequency = earth / (1 + inverse_coalescence_time(mass, earth) * LOOKBACK * age**4) ** (3 / 8)
    times = np.linspace(0, SPAN, 301)
    amplitude, phase = chirp(frequency, mass, times[:, None] - SPAN / 2)

    weights = basis.waves(frequency[None], inverse_coalescence_time(mass, frequency)[None], float)
    errors = band.at(times) @ basis.weights(band) @ weights[:, 0]
    errors -= amplitude * np.array([np.sin(phase), np.cos(phase)])
    assert errors.std(axis=1).max() < 1e-4
