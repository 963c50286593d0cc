"""Particle filters, and particle MCMC on the likelihood that they estimate."""
