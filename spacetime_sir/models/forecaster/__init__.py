"""The forecaster, which is one of two models: ``seasonal`` where the counts allow it, and ``recent`` otherwise."""
