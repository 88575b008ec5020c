"""Simulated experiments: design -> realisation -> estimates -> summary -> claims."""
