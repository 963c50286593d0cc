"""Hamiltonian Monte Carlo: NUTS through nutpie, and a split sampler for posteriors that are nearly normal."""
