"""PRIME's setup and data files, read as a model and a panel. ``report.families.waves.prime`` writes its outputs."""
