"""Interpret users' files: timing data, noise models, catalogues and chains."""
