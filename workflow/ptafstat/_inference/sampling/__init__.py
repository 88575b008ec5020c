"""Monte Carlo tools that know nothing of pulsars: weights, proposals and convergence."""
