"""The settings that users write, checked before anything runs."""
