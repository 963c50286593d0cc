"""Bayesian melding of priors on a simulator's inputs and outputs, by importance sampling."""
