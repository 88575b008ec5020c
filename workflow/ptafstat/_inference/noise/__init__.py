"""The array's red noise and background: their model, their fits and the optimal statistic."""
