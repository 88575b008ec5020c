"""Whether a peak is a source, and what an array could find."""
