"""Populations, expected counts, covariates and history, joined to the regions and periods."""
