"""Spectra of the background."""

import pytest

import ptafstat as pf
from dense import SPAN
from ptafstat._physics.spectra import strain_at_fraction


def test_the_papers_source_has_lambda_of_0_706():
    assert strain_at_fraction(0.706, pf.PowerLaw(1e-15), 5 / SPAN, SPAN) / 1.1e-15 == pytest.approx(
        1, abs=1e-3
    )


def test_broken_power_law_halves_at_its_break():
    ratio = pf.BrokenPowerLaw(1e-15).characteristic_strain(35e-9) / pf.PowerLaw(
        1e-15
    ).characteristic_strain(35e-9)
    assert ratio == pytest.approx(0.5)
