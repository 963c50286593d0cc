"""Epidemic waves seen through an incubation period, after PRIME (Sandia National Laboratories).

model, backend                                  the specification, and what is done with one
curves, likelihood, spatial_errors              from waves to expected cases, and from those to the counts
observations, parameters, coordinates, problem  a panel and the priors, as the kernels read them
sampler/                                        the posterior
predictive, criteria, summaries, alerts         what follows from its draws
prime/                                          PRIME's own setup and data files
"""
