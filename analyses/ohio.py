"""Lung cancer deaths in Ohio's counties, 1968 to 1988: does the map change, and how?"""

import matplotlib.pyplot as plt
import pandas as pd
from study import Study, estimate, fit_all, risk_by_region

import spacetime_sir as sts

study = Study(__doc__)
panel = sts.read_panel(
    study.file("risk/ohio/counts.csv"),
    shapes=study.file("risk/ohio/boundaries.gpkg"),
    id_column="NAME",
    columns={"region": "NAME", "cases": "y"},
    cumulative=False,
    population="n",
    strata="gender,race",
)
fits = fit_all(sts.risk_ladder(panel), panel)
ranking = sts.compare(fits)
scales = pd.DataFrame({name: estimate(fit, "sigma_interaction") for name, fit in fits.items()}).T
criteria = ranking[["waic", "delta", "delta_se", "p_waic", "high_pareto_k", "converged"]]
study.table("ranking", criteria.join(scales).reset_index())

best = fits[ranking.index[0]]
counties = risk_by_region(best).sort_values("mean", ascending=False)
study.table("counties", counties.drop(columns="name").assign(converged=best.converged))

figure, axes = plt.subplot_mosaic("aaa;bcd", figsize=(10, 7), layout="constrained", height_ratios=[1.2, 1])
sts.plots.risk_maps(best, dates=["1968", "1978", "1988"], ax=axes["a"])
sts.plots.risk_course(best, ax=axes["b"]).set_title("Ohio", loc="left")
for key, county in zip("cd", ("Hamilton", "Holmes"), strict=True):
    sts.plots.risk_course(best, panel.regions[panel.names.index(county)], ax=axes[key]).set_title(county, loc="left")
for key in "bd":
    axes[key].get_legend().remove()
study.figure("risk", figure)
