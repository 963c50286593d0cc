"""The fast sampler: exact MCMC for regressions whose effects are Gaussian Markov random fields."""
