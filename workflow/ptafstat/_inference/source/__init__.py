"""One source under given noise: its prior, its likelihood, its sampler and its posterior."""
