"""Lyme disease in the north-eastern and Great Lakes states, 2000 to 2017: where has it spread?"""

import matplotlib.pyplot as plt
import pandas as pd
from study import Study, estimate, fit_all, risk_by_region

import spacetime_sir as sts

STATES = ["CT", "DC", "DE", "MA", "MD", "ME", "MI", "MN", "NH", "NJ", "NY", "OH", "PA", "RI", "VA", "VT", "WI", "WV"]

study = Study(__doc__)
panel = sts.read_panel(
    study.file("risk/lyme/LD-Case-Counts-by-County-00-19.csv"),
    population=study.file("risk/lyme/population_1990_2017.csv"),
    state=STATES,
    end="2017-12-31",
)
models = sts.risk_ladder(panel)
fits = fit_all({name: models[name] for name in ("main", "IV")}, panel)
ranking = sts.compare(fits)
scales = pd.DataFrame({name: estimate(fit, "sigma_interaction") for name, fit in fits.items()}).T
study.table("ranking", ranking[["waic", "p_waic", "high_pareto_k", "converged"]].join(scales).reset_index())

best = fits[ranking.index[0]]
counties, cells = risk_by_region(best), sts.risk_table(best)
by_year = cells.assign(year=cells["date"].dt.year, raised=cells["prob_raised"] > 0.95).groupby("year")
study.table("years", by_year[["observed", "raised"]].sum().assign(converged=best.converged).reset_index())

counties["state"] = counties["region"].str[:2]
counties = counties.assign(rising=counties["prob_rising"] > 0.95, falling=counties["prob_rising"] < 0.05)
totals = {"counties": ("region", "size"), **{x: (x, "sum") for x in ("observed", "rising", "falling")}}
states = counties.groupby("state").agg(**totals).sort_values("rising", ascending=False)
study.table("states", states.assign(converged=best.converged).reset_index())

figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
for ax, year in zip(axes[0], ("2000", "2017"), strict=True):
    sts.plots.risk_map(best, date=year, ax=ax).set_title(year, loc="left")
for ax, column in zip(axes[1], ("change", "prob_rising"), strict=True):
    sts.plots.risk_map(best, column, ax=ax).set_title("2013 to 2017 against 2008 to 2012", loc="left")
study.figure("spread", figure)
