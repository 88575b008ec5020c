"""The fit of each pulsar's own noise: at scale, and beside enterprise and PINT."""

import resource
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import ptafstat as pf
from at_scale import LARGE, command_of, mock
from peers import run_peer
from ptafstat._files.storing.converting import convert
from ptafstat._files.timing.par_files import ParTim
from ptafstat._files.timing.pint_files import pint_session, use_ephemeris
from ptafstat._inference.sampling.convergence import autocorrelation_time
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import RedNoise
from timing import DAY, print_table, run_measured

# NANOGrav's own, which is what both peers are given.
WHITE = [{"kind": kind, "by": "backend"} for kind in ("efac", "t2equad", "ecorr")]
EXAMPLE = "B1855+09_NANOGrav_9yv1"  # it comes with PINT
TROUBLES = "1% of TOAs at 10σ", "Errors 1.3 times too small", "DM noise", "A dip", "Jitter"  # noqa: RUF001
USEFUL_DRAWS = 100  # effective ones, which give each value to a tenth of its error


def large() -> None:
    def processor_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    rows, data = [], mock(*LARGE)
    for options in [], ["--no-figures"]:
        with tempfile.TemporaryDirectory() as folder:
            before, command = processor_seconds(), command_of("noise", data, "--out", "out")
            wall, gigabytes, _ = run_measured(command + options, Path(folder))
        cpu = processor_seconds() - before
        work = " ".join(["ptafstat noise", *options])
        rows.append([f"`{work}`", f"{wall:.0f} s", f"{cpu:.0f} s", f"{gigabytes:.2f} GB"])
    header = ["Work", "Time", "CPU time", "Peak memory"]
    print_table(f"The own noise of {LARGE[0]} pulsars", header, rows)


def scaling() -> None:
    rows = []
    for toas in 4000, 16_000, 64_000:
        pulsars = pf.read_pulsars(mock(3, toas, LARGE[2], "--strain", 0), raw_errors=True)
        seconds = np.mean([_timed_fit(pulsar, None)[1] for pulsar in pulsars])
        rows.append([f"{toas:,}", f"{seconds:.2f} s", f"{seconds / toas * 1e3:.2f} ms"])
    print_table("One pulsar's noise", ["TOAs", "CPU time", "For each TOA"], rows)


def _timed_fit(
    pulsar: pf.Pulsar, terms: list[dict[str, str]] | None
) -> tuple[dict[str, float], float]:
    model = terms and {"terms": terms, "outliers": "keep"}
    start = time.process_time()
    noise = pf.fit_pulsar(pulsar, model or None).noise
    return noise, time.process_time() - start


def _trouble(kind: str, pulsar: pf.Pulsar, rng: np.random.Generator) -> Array:
    """Noise that the mock's dictionaries lack, in s."""
    toas, radio = pulsar.toas, pulsar.measured.radio_for(pulsar.name)
    epoch = np.unique(toas.round(-3), return_inverse=True)[1]
    dm = RedNoise(pf.PowerLaw(5e-14, 0), 30, (1400 / radio) ** 2).basis(toas, np.ptp(toas))
    age = (toas - np.quantile(toas, rng.uniform(0.2, 0.8))) / (100 * DAY)
    signs = rng.choice([-1, 0, 1], toas.size, p=[0.005, 0.99, 0.005])
    delays = {
        TROUBLES[0]: 10 * pulsar.errors * signs,
        TROUBLES[1]: (1.3**2 - 1) ** 0.5 * pulsar.errors * rng.normal(size=toas.size),
        TROUBLES[2]: dm @ rng.normal(size=60),
        TROUBLES[3]: -3e-6 * (age > 0) * np.exp(-np.abs(age)) * (1400 / radio) ** 2,
        TROUBLES[4]: 3e-7 * rng.normal(size=toas.size)[epoch],
    }
    return np.asarray(delays[kind])


def troubles() -> None:
    """Whole searches of mocks with such noise in every pulsar, without and with a source."""

    def searched(kind: str, strain: float) -> Iterator[str]:
        rng, data = np.random.default_rng(0), mock(10, 600, 9, "--strain", strain)
        pulsars = [
            replace(p, residuals=p.residuals + _trouble(kind, p, rng))
            for p in pf.read_pulsars(data)
        ]
        for fits in [True] if strain else [False, True]:
            with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
                record = pf.search(pulsars, out, fmax_nhz=40, nside=8, fit_pulsars=fits, quick=True)
            peak = record["candidate"]
            yield (
                f"`{record['verdict']['finding']}`, 2F = {peak['two_f']:.0f} at "
                f"{peak['frequency_hz'] * 1e9:.1f} nHz, χ² {record['reduced_chi_squared']:.2f}"
            )

    rows = ([kind, *searched(kind, 0), *searched(kind, 5e-14)] for kind in TROUBLES)
    header = ["Added", "Under the mock's dictionaries", "Fitted", "Fitted, with a source at 20 nHz"]
    print_table("Noise that the model lacks", header, rows)


def against_peers(peer_seconds: float) -> None:
    """The same 14 parameters by PTMCMCSampler, and the 12 of white noise by PINT."""
    from pint.config import examplefile

    par, tim = Path(examplefile(f"{EXAMPLE}.gls.par")), Path(examplefile(f"{EXAMPLE}.tim"))
    with tempfile.TemporaryDirectory() as folder:
        convert(ParTim(par, (tim,)), feather := Path(folder, "pulsar.feather"))
        (pulsar,) = pf.read_pulsars(feather, raw_errors=True)
        _timed_fit(pulsar, WHITE)  # for the imports
        noise, ours = _timed_fit(pulsar, [*WHITE, {"kind": "red"}])
        errors = pf.fit_pulsar(pulsar, {"terms": [*WHITE, {"kind": "red"}]}).errors
        start = {"names": list(errors), "errors": list(errors.values())}
        values = [noise[name] for name in errors]
        peer = run_peer(
            "single", 1, feather=str(feather), values=values, seconds=peer_seconds, **start
        )
    chain = peer["values"][: len(peer["values"]) // 2 * 2]
    slowest = max(autocorrelation_time(column.reshape(2, -1).T) for column in chain.T)
    theirs = USEFUL_DRAWS * slowest * float(peer["seconds"]) / len(chain)
    efacs = [index for index, name in enumerate(errors) if name.endswith("efac")]
    ours_efacs = np.array(values)[efacs]
    by_pint, pint_efacs = _by_pint(par, tim)
    runs: dict[str, tuple[float, Any]] = {
        "ptafstat": (ours, ours_efacs),
        f"PTMCMCSampler, from {len(chain):,} steps of {len(chain) / slowest:.0f} effective draws": (
            theirs,
            np.median(chain[:, efacs], axis=0),
        ),
        "PINT's DownhillGLSFitter": (by_pint, pint_efacs),
    }
    rows = (
        [
            name,
            f"{seconds:.3g} s",
            f"{seconds / ours:,.0f}",
            ", ".join(f"{e:.2f}" for e in sorted(found)),
        ]
        for name, (seconds, found) in runs.items()
    )
    print_table(f"The noise of {EXAMPLE}", ["Fit", "CPU time", "Times slower", "EFACs"], rows)


def _by_pint(par: Path, tim: Path) -> tuple[float, list[float]]:
    """One round of its noise fit, from the published values and with no errors."""
    from pint.fitter import DownhillGLSFitter
    from pint.models import get_model_and_toas

    with pint_session(str(par)):
        use_ephemeris("DE421", str(par))
        model, toas = get_model_and_toas(par, tim)
        names = [name for name in model.params if name.startswith(("EFAC", "EQUAD", "ECORR"))]
        for name in names:
            model[name].frozen = False
        fitter, start = DownhillGLSFitter(toas, model), time.process_time()
        fitter.fit_toas(noise_fit_niter=1, compute_noise_uncertainties=False)
        seconds = time.process_time() - start
    return seconds, [fitter.model[name].value for name in names if name.startswith("EFAC")]
