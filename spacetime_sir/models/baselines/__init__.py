"""Forecasts with no model in them, which a model has to beat."""
