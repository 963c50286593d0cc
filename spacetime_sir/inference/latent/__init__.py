"""The fast engine: exact MCMC for regressions whose effects are Gaussian Markov random fields (Rue and Held 2005).

    model.py            what is to be sampled: coefficients, terms, and an interaction
    families.py         the likelihoods; a new one starts there
    hyperparameters.py  the fields' scales and shares, theta
    constraints.py      how sums to zero, the ICAR's among them, are enforced
    additive/           the sampler where every effect belongs to a region or to a date
    general/            the sampler for all else: interactions, varying coefficients, seasons, ranges, the binomial
    engines.py          chooses between them, and samples until the chains converge
    predictor.py        the linear predictor of posterior draws, from which pointwise.py makes the criteria
    pymc_model.py       the same model for NUTS

Both samplers whiten the effects with a Gaussian approximation, move them by split Hamiltonian Monte Carlo (Shahbaba,
Lan, Johnson and Neal 2014), and move theta together with them (Knorr-Held and Rue 2002).
"""
