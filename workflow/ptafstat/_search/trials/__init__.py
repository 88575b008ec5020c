"""Whole searches of data whose truth is known: mocks, and a user's data with a binary added."""
