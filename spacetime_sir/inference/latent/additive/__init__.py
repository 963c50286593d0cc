"""The sampler for a model whose effects each belong to a row or to a column, with any slopes by cell.

Its Gaussian approximation stays as sparse as the map, whatever the number of dates. Read likelihood.py, gaussian.py
and moves.py for what is sampled, and surrogate.py, laplace.py and sampler.py for how the moves are tuned.
"""
