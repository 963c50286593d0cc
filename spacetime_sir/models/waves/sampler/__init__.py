"""A Metropolis-within-Gibbs sampler for waves, whose posterior has curved ridges and often several modes.

    chains                               warm-up and tuning; start here
    sweeps                               the order of one chain's moves
    region_moves, shared_moves, pooling  the moves
    block, modes                         one region's conditional density, and the search for its modes
    state                                where a chain stands, and its draws

A kernel's ``network`` is None unless spatial errors or pooling tie the regions together. Numba then drops the branches
under ``network is not None``, so the usual run never compiles them. That works only in a function that takes
``network`` as an argument.
"""
