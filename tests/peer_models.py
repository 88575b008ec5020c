"""Run beside enterprise by test_enterprise_model.py: saves its values and ours for some mocks."""

import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import deterministic_signals, gp_signals, signal_base, utils, white_signals
from enterprise.signals.parameter import Constant, Uniform
from enterprise.signals.selections import Selection, by_backend
from enterprise_extensions import gp_kernels
from enterprise_extensions.chromatic import chromatic, solar_wind
from enterprise_extensions.deterministic import cw_delay
from enterprise_extensions.frequentist import F_statistic
from enterprise_extensions.frequentist.Fe_statistic import FeStat

import ptafstat as pf
from dense import YEAR, Dense
from ptafstat._config.search import SearchSettings
from ptafstat._files.noise.building import fitted_background
from ptafstat._physics.units import KPC, SOLAR_MASS
from ptafstat._search.noise_samples import read_draws
from ptafstat._statistic.fstatistic import likelihood_of, statistic_of

FOLDER, FREQUENCY, SKY = Path(sys.argv[1]), 1.3e-8, np.array([[0.5, 2.2], [1.0, 5.0]])
PSRS = [FeatherPulsar.read_feather(str(path)) for path in sorted(FOLDER.glob("*.feather"))]
SPAN = np.ptp(np.concatenate([psr.toas for psr in PSRS]))
BACKGROUND = pf.Background(pf.PowerLaw(10**-14.3, -0.5), 6)
UNCORRELATED = replace(BACKGROUND, correlation="uncorrelated")
BACKENDS = Selection(by_backend)
LOW_BAND = Selection(lambda freqs: {"low": freqs < 1200})
ONE_GROUP = Selection(lambda backend_flags: {"new": backend_flags == "new"})


def power_law(*names):
    amplitude, gamma = Uniform(-14, -13), Uniform(1, 4)
    if names:
        amplitude, gamma = amplitude(names[0]), gamma(names[1])
    return utils.powerlaw(log10_A=amplitude, gamma=gamma)


def fourier(name, spectrum=None, **options):
    return gp_signals.FourierBasisGP(spectrum or power_law(), components=6, name=name, **options)


def white_noise():
    return white_signals.MeasurementNoise(Constant(), Constant(), BACKENDS) + (
        white_signals.EcorrKernelNoise(Constant(), BACKENDS)
    )


def own_noise(timing_model=gp_signals.TimingModel):
    dip = chromatic.chrom_exp_decay(log10_Amp=Uniform(-6, -5), t0=56000, log10_tau=2.0, idx=1)
    wind = solar_wind.createfourierdesignmatrix_solar_dm(nmodes=4, Tspan=SPAN, logf=False)
    kernel = gp_kernels.se_dm_kernel(log10_sigma=Uniform(-7, -6.5), log10_ell=2.5)
    return (
        timing_model(use_svd=True)
        + white_noise()
        + gp_signals.EcorrBasisModel(Uniform(-7, -6.5), selection=LOW_BAND)
        + fourier("red_noise", Tspan=SPAN)
        + fourier("band_noise", selection=LOW_BAND)
        + fourier("group_noise", selection=ONE_GROUP)
        + gp_signals.BasisGP(power_law(), wind, name="gp_sw")
        + gp_signals.BasisGP(
            power_law(), utils.createfourierdesignmatrix_chromatic(nmodes=5, idx=4), name="chrom_gp"
        )
        + gp_signals.BasisGP(kernel, gp_kernels.linear_interp_basis_dm(dt=YEAR), name="dm_gp")
        + deterministic_signals.Deterministic(dip, name="dip")
    )


def built(signals):
    """The PTA, and a value for each of its parameters."""
    pta, rng = signal_base.PTA([signals(psr) for psr in PSRS]), np.random.default_rng(1)
    values = {p.name: float(p.get_ppf(rng.uniform())) for p in pta.params}
    white = {k: v for psr in PSRS for k, v in psr.noisedict.items() if "red_noise" not in k}
    pta.set_default_params(white)
    return pta, white | values | {"gw_log10_A": -14.3, "gw_gamma": 4.0}


def ours(pta, values, background=None):
    return pf.FStatistic(pf.read_pulsars(PSRS, model=pta, noise=values), background)


def without_delays(pta, values):
    """FeStat searches the residuals as they are."""
    psrs = [FeatherPulsar() for _ in PSRS]
    for psr, original, delay in zip(psrs, PSRS, pta.get_delay(values), strict=True):
        vars(psr).update(vars(original), residuals=original.residuals - delay)
    return psrs


def fe(pta, values):
    return FeStat(without_delays(pta, values), params=values, pta=pta).compute_Fe(FREQUENCY, SKY)


def fp(pta, values):
    return F_statistic.FpStat(PSRS, noisedict=values, pta=pta).compute_Fp(FREQUENCY)


def dense_solve(pta, values):
    """From enterprise's own matrices, with the timing model projected out."""
    own, psrs = [], without_delays(pta, values)
    for psr, model in zip(psrs, pta.pulsarmodels, strict=True):
        white, basis = model.get_ndiag(values), model.get_basis(values)
        prior = np.asarray(model.get_phi(values))
        prior = np.where(prior > 1e30, 0, prior)
        precision = white.solve(np.eye(len(psr.toas)), left_array=np.eye(len(psr.toas)))
        own.append(np.linalg.inv(precision) + basis @ prior @ basis.T)
    plain = [pf.Pulsar(p.name, p.pos, p.toas, p.residuals, p.toaerrs, p.Mmat) for p in psrs]
    reference = Dense(plain, BACKGROUND, own)
    return [reference.f(FREQUENCY, place) for place in SKY.T]


def failure(call):
    try:
        call()
    except pf.InputError as error:
        return str(error)


def shuffled(psr, wave=0):
    """A copy with its TOAs in another order."""
    copy, order = FeatherPulsar(), np.random.default_rng(0).permutation(len(psr.toas))
    vars(copy).update(vars(psr), residuals=psr.residuals + wave)
    for key in "toas", "residuals", "toaerrs", "Mmat", "freqs", "backend_flags":
        setattr(copy, key, getattr(copy, key)[order])
    return copy


def on_order_and_names():
    white = gp_signals.TimingModel(use_svd=True) + white_noise()
    pta, values = built(own_noise())
    for name, wave in ("unsorted", 0), ("unsorted, with an injection", 1e-7):
        psrs = [shuffled(psr, wave) for psr in PSRS]  # the offset absorbs this wave
        found = pf.FStatistic(pf.read_pulsars(psrs, model=pta, noise=values))
        yield name, (found.at(FREQUENCY, *SKY), fe(pta, values))
    psrs[0].name, psrs[1].name = psrs[1].name, psrs[0].name
    yield "other TOAs", failure(lambda: pf.read_pulsars(psrs, model=pta, noise=values))

    for name in "rn", "", "spin":
        common = fourier("gw_crn", power_law("gw_crn_log10_A", "gw_crn_gamma"), Tspan=SPAN)
        pta, values = built(white + fourier(name, Tspan=SPAN) + common)
        drawn = {key: values[key] + 0.3 for key in pta.param_names}
        chain = FOLDER / "chain.csv"
        chain.write_text(",".join(drawn) + "\n" + ",".join(map(str, drawn.values())))
        settings = SearchSettings(
            files=["-"], quick=True, noise_samples=str(chain), correlation="uncorrelated"
        )
        pulsars = pf.read_pulsars(PSRS, model=pta, noise=values)
        (model,) = read_draws(pulsars, settings).states
        found = statistic_of(likelihood_of(pf.FStatistic(pulsars)).under(*model))
        yield f"chain of {name!r}", (found.at(FREQUENCY, *SKY), fe(pta, values | drawn))


def on_the_choice_of_background():
    def common(name, orf=None, span=SPAN):
        spectrum = power_law(f"{name}_log10_A", f"{name}_gamma")
        if orf is None:
            return fourier(name, spectrum, Tspan=span)
        return gp_signals.FourierBasisCommonGP(spectrum, orf(), components=6, Tspan=span, name=name)

    def chosen(signals, first=None):
        models = [(first or signals)(PSRS[0]), *map(signals, PSRS[1:])]
        pta, values = signal_base.PTA(models), built(first or signals)[1]
        pulsars = pf.read_pulsars(PSRS, model=pta, noise=values)
        background = SearchSettings(files=["-"], quick=True).background(fitted_background(pulsars))
        kept = len(pulsars[0].own_noise.red)
        return background and [
            np.log10(background.spectrum.amplitude),
            background.span / SPAN,
        ], kept

    white = gp_signals.TimingModel(use_svd=True) + white_noise()
    return {
        "clock first": chosen(white + common("a", utils.monopole_orf) + common("gw", utils.hd_orf)),
        "by correlation": chosen(white + common("crn") + common("gw", utils.hd_orf)),
        "by name": chosen(white + common("a") + common("gw")),
        "own span": chosen(white + common("gw", span=2 * SPAN)),
        "monopole": chosen(white + common("gw", utils.monopole_orf)),
        "amplitude each": chosen(white + fourier("gw", Tspan=SPAN)),
        "one pulsar": chosen(white, white + common("gw")),
        "ambiguous": failure(lambda: chosen(white + common("crn") + common("gw"))),
    }


def comparisons():
    yield from on_order_and_names()
    yield "backgrounds", on_the_choice_of_background()
    pta, values = built(own_noise())
    yield "FeStat", (ours(pta, values).at(FREQUENCY, *SKY), fe(pta, values))
    yield "dense", (ours(pta, values, BACKGROUND).at(FREQUENCY, *SKY), dense_solve(pta, values))
    fast = built(own_noise(gp_signals.MarginalizingTimingModel))
    yield "marginalising", (ours(*fast).at(FREQUENCY, *SKY), fe(pta, values))
    louder = values | {key: 2.0 for key in values if key.endswith("efac")}
    other, _ = built(own_noise())
    yield "constants", (ours(pta, louder).at(FREQUENCY, *SKY), fe(other, louder))
    yield "unset", failure(lambda: ours(pta, {}))

    shared = power_law("gw_log10_A", "gw_gamma")
    pta, values = built(own_noise() + fourier("process", shared, Tspan=SPAN))
    yield "common", (ours(pta, values, UNCORRELATED).at(FREQUENCY, *SKY), fe(pta, values))

    common = gp_signals.FourierBasisCommonGP(shared, utils.hd_orf(), components=6, Tspan=SPAN)
    pta, values = built(own_noise() + common)
    pulsars = pf.read_pulsars(PSRS, model=pta, noise=values)
    record = pf.search(pulsars, FOLDER / "found", nside=2, frequencies=3, quick=True)
    yield "record", record

    found = record["candidate"]
    theta, phi = np.radians([90 - found["dec_deg"], found["ra_deg"]])
    angles = np.radians([found[f"{key}_deg"] for key in ("inclination", "polarisation", "phase")])
    source, psr = pf.Source(theta, phi, found["frequency_hz"], found["strain"], *angles), PSRS[0]
    binary = {
        "cos_gwtheta": np.cos(theta), "gwphi": phi, "cos_inc": np.cos(angles[0]), "psi": angles[1],
        "log10_fgw": np.log10(source.frequency), "log10_h": np.log10(found["h0"]),
        "phase0": found["enterprise_phase0_rad"], "tref": 0,
    }  # fmt: skip
    wave = cw_delay(psr.toas.copy(), psr.pos, psr.pdist, **binary)
    yield "wave", (source.residuals(psr.pos, psr.toas) * 1e6, wave * 1e6)
    for name, mass in ("pulsar term", None), ("pulsar term, aged", 3e9 * SOLAR_MASS):
        wave = cw_delay(
            psr.toas.copy(), psr.pos, (1.3, 0), **binary,
            psrTerm=True, phase_approx=bool(mass), log10_mc=np.log10(3e9),
        )  # fmt: skip
        both = replace(source, chirp_mass=mass).residuals(psr.pos, psr.toas, 1.3 * KPC)
        yield name, (both, wave)

    white = gp_signals.TimingModel(use_svd=True) + white_noise()
    pta, values = built(white)
    dictionary = pf.FStatistic(pf.read_pulsars(FOLDER, intrinsic_noise=False))
    yield "dictionary", (dictionary.at(FREQUENCY, *SKY), fe(pta, values))
    yield "FpStat", (dictionary.fp(FREQUENCY), fp(pta, values))

    # FpStat's inner product has a second term beside x'C^-1 y, which is zero only without
    # red noise. FeStat's has none, so it is taken out here.
    F_statistic.innerprod = lambda n, t, inverse, _, x, y: F_statistic.get_xCy(n, t, inverse, x, y)
    pta, values = built(white + fourier("gw", shared, Tspan=SPAN))
    yield "FpStat, red", (ours(pta, values, UNCORRELATED).fp(FREQUENCY), fp(pta, values))


warnings.simplefilter("ignore")
for each in PSRS:  # a circular orbit, for the solar wind
    angle, each.sunssb = 2 * np.pi * each.toas / YEAR, np.zeros_like(each.sunssb)
    each.planetssb[:, 2, :3] = 499 * np.c_[np.cos(angle), np.sin(angle), 0 * angle]
(FOLDER / "compared.json").write_text(json.dumps(dict(comparisons()), default=np.ndarray.tolist))
