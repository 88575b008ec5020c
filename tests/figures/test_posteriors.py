"""The figures of limits and regions."""

import json

import healpy
import numpy as np

from ptafstat._figures.posteriors import limits_map_figure, targets_figure


def test_the_map_marks_a_limit_that_has_not_converged(tmp_path):
    limits = np.linspace(1e-14, 2e-14, 12)
    healpy.write_map(tmp_path / "limits_map.fits", [limits, 0.03 * limits, 1e-13 / limits])
    found = {"lowest": {"frequency_hz": 1e-8}, "map_unconverged_pixels": [2]}
    record = {"pulsars": [{"position": [1, 0, 0]}], "limits": found}
    (tmp_path / "search.json").write_text(json.dumps(record | {"format": 1}))

    lines = {line.get_label(): line for line in limits_map_figure(tmp_path).axes[0].lines}
    theta, phi = healpy.pix2ang(1, 2)
    expected = [[np.pi - phi, np.pi / 2 - theta]]
    np.testing.assert_allclose(lines["Not converged"].get_xydata(), expected)


def test_a_galaxy_that_has_not_converged_still_has_a_limit(tmp_path):
    (tmp_path / "targets.csv").write_text(
        "name,frequency_hz,h0_95,ln_bayes_factor,converged,bounded_by_prior\n"
        "A,1e-8,1e-14,0,False,False\nB,,2e-14,0,False,False\n"
    )
    record = {"frequencies": {"min_hz": 5e-9, "max_hz": 5e-8}, "format": 1}
    (tmp_path / "search.json").write_text(json.dumps(record))
    labels = {line.get_label() for line in targets_figure(tmp_path).axes[0].lines}
    assert labels == {"Upper limit", "Not converged", "Frequency unknown, not converged"}
