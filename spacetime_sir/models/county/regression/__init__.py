"""What the SIR ladder and the risk models share.

model.py         the settings
likelihoods.py   each likelihood's name and scale
covariates.py    centred covariates, factors, the trend and the seasons
structure.py     all these on a panel, as the latent Gaussian model that both engines sample
requirements.py  what the panel must offer
posterior.py     fitting, and the criteria; validation.py refits with cells held out
fitted.py        what a fit says of the dates that it saw; projection.py carries its effects to later ones
    truth.py         the parameters and effects of a simulation
"""
