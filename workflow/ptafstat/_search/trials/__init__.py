"""Whole searches of mocks whose truth is known, which measure how often the verdict is right."""
