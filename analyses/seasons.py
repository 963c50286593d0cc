"""Influenza admissions in two US seasons, forecast with and without seasons from the counts as they were then known."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.dates import DateFormatter
from study import SEED, Study

import spacetime_sir as sts

MODELS = {"no seasons": sts.Forecaster(seasons=False), "seasons and history": sts.Forecaster()}
FIRST_ORIGINS = {"2023-24": "2023-11-04", "2024-25": "2024-11-30"}

study = Study(__doc__)
if study.data is None:
    raise SystemExit("This study needs the folder of real data, since no source supplies the hub's past releases.")
folder = study.data / "seasons/flusight"
truth = sts.read_panel(folder / "truth.csv", population=folder / "locations.csv")
reported = truth.to_frame().groupby("date")["cases"].sum()

figure, axes = plt.subplots(2, 2, figsize=(10, 6), sharex="row", sharey="row", layout="constrained")
tables = []
for row, (season, first) in zip(axes, FIRST_ORIGINS.items(), strict=True):
    history = (folder / "ilinet-states.csv.gz", "percent_ili")
    panel = sts.read_panel(folder / f"vintages-{season}.csv.gz", population=folder / "locations.csv", history=history)
    origins = pd.date_range(first, periods=5, freq="28D")
    result = sts.backtest(MODELS, panel, truth=truth, origins=origins, horizon=4, levels="hub", seed=SEED)
    scores = result.scores("reference_date").query("model_id in @MODELS")
    columns = ["model_id", "reference_date", "wis", "relative_wis", "coverage_95"]
    tables.append(scores[columns].assign(converged=scores["model_id"].map(result.converged)))

    totals = result.forecasts[result.forecasts["location"] == panel.total_id]
    shown = reported[origins[0] - pd.Timedelta(weeks=4) : origins[-1] + pd.Timedelta(weeks=6)]
    for ax, name in zip(row, MODELS, strict=True):
        for _, own in totals[totals["model_id"] == name].groupby("reference_date"):
            q = own.pivot(index="target_end_date", columns="output_type_id", values="value")
            wide = ax.fill_between(q.index, q[0.025], q[0.975], color="#d3e3f3")
            narrow = ax.fill_between(q.index, q[0.25], q[0.75], color="#6fa3d2")
        (dots,) = ax.plot(shown, "o-", color="black", markersize=2.5, linewidth=0.8)
        ax.set_title(f"{season}: {name}" + ("" if result.converged[name] else ": NOT CONVERGED"), loc="left")
        ax.set_ylim(0, 2 * shown.max())
        ax.xaxis.set_major_formatter(DateFormatter("%b"))
    row[0].set_ylabel("Admissions a week")
axes[0, 1].legend([dots, narrow, wide], ["Final counts", "50% interval", "95% interval"], frameon=False)
study.table("influenza", pd.concat(tables))
study.figure("influenza", figure)
