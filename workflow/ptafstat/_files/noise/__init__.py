"""Noise models as users keep them: dictionaries, enterprise models and chains."""
