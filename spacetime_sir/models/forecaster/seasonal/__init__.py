"""The forecaster's model for weekly, monthly or quarterly counts that span more than a year. It learns their seasons.

The common level L[t] is a weighted sum of the regions' counts. Given all that came before, region i's count is

    y[i, t] ~ NegativeBinomial(mean, size)
    log mean = log(share[i, t] (L[t - 1] + 1)) + growth[t] + x[i, t] . region
    log size = u[i, t] . size
    growth[t] ~ Normal(z[t] . course, shock sd)

``shares`` gives each region's share, x and u, and ``course`` gives z: momentum, depletion and the time of year.
``history`` turns earlier seasons into a prior, and ``revisions`` corrects the latest counts. ``design`` gathers these,
``regression`` is the log posterior, ``posterior`` samples it, and ``projection`` runs the equations forward.
"""
