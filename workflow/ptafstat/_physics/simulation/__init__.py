"""Timing residuals drawn from the physics."""
