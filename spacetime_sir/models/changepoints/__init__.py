"""When transmission changed, and by how much: Dehning and others (2020), Science 369, eabb9789.

model, parameters, problem   The specification, its priors, and both joined to a panel
dynamics, reporting          One region's infections and their reports, with adjoints
likelihood, hierarchy        The log likelihood and the log posterior, compiled
density, pymc_model, engines The posterior for each of the two engines, and its sampling
backend, paths, scenarios    Fits, and what is simulated from them
"""
