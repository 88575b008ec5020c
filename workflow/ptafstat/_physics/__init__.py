"""Geometry, waveforms, spectra and pulsars. Nothing here knows of files, config or plots."""
