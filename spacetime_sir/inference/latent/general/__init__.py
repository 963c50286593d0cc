"""The sampler for any latent model, and above all for one with an interaction: an effect for every cell.

density.py is the exact posterior. whitening.py maps standard normal coordinates onto it, with the sparse factors of
lanes.py, and moves.py runs Markov chains in those coordinates. The rest only tunes that map, and has no effect on what
is sampled: separable.py, curvature.py and surrogate.py build it, laplace.py finds a start, and sampler.py warms up.
kept.py holds what is kept of the interaction's draws.
"""
