"""The sampler for any latent model, and above all for one with an interaction: an effect for every cell.

    layout.py, density.py   the exact posterior
    whitening.py            a map onto it from standard normal coordinates, made of modes.py, lanes.py and correction.py
    moves.py                Markov chains in those coordinates
    kept.py                 what is kept of the interaction's draws

The rest only tunes that map, and has no effect on what is sampled. surrogate.py builds it, with separable.py and
curvature.py; laplace.py finds a start; and sampler.py warms up.
"""
