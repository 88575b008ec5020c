"""Peaks of known frequency and overlap on the sky, grouped into binaries."""

from types import SimpleNamespace

import pandas as pd
import pytest

from ptafstat._inference.detection import harmonics


def binaries(monkeypatch, *peaks):
    """Each peak is its frequency in nHz and a name for its direction."""
    monkeypatch.setattr(harmonics, "ln_sky_overlap", lambda a, b: 4 if a.at == b.at else -20)
    spread = pd.DataFrame({"frequency": [-1e-10, 0, 1e-10]})
    made = [SimpleNamespace(frequency=f * 1e-9, at=at, samples=spread) for f, at in peaks]
    return harmonics.binaries_among(made, (2e-9, 1e-7))


def test_multiples_from_one_direction_are_one_binary(monkeypatch):
    one, other = binaries(monkeypatch, (18.1, "a"), (24, "b"), (11.9, "a"), (24.1, "a"))
    assert one.harmonics == {0: 3, 2: 2, 3: 4}
    assert one.orbital_frequency == pytest.approx(6e-9, rel=0.005, abs=0)
    assert other.harmonics == {1: 2}
    assert other.orbital_frequency == pytest.approx(12e-9, rel=1e-9, abs=0)


@pytest.mark.parametrize("second", [(18, "b"), (20.8, "a"), (12.1, "a")])
def test_another_direction_or_no_multiple_is_another_binary(monkeypatch, second):
    found = binaries(monkeypatch, (12, "a"), second)
    assert [one.harmonics for one in found] == [{0: 2}, {1: 2}]
