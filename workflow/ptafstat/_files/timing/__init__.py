"""Timing data: feather files, par and tim files, and tables of residuals."""
