"""Figures. Each is a function from a folder of results to a matplotlib Figure."""
