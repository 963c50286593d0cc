"""What is computed from any sampler's draws: summaries, convergence diagnostics and information criteria."""

# Users' own models import this name from here.
from spacetime_sir.inference.diagnostics.summaries import summarise

__all__ = ["summarise"]
