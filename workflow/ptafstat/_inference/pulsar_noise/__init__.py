"""The fit of one pulsar's own noise: its terms, their values and its outliers."""
