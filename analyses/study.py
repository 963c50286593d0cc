"""What the studies share: where the data come from, and where the tables and figures go."""

import argparse
import io
import os
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

import spacetime_sir as sts

DATA = Path(os.environ.get("SPACETIME_SIR_SHARED") or Path(__file__).resolve().parents[2] / "shared") / "data"
SEED = 1
PERIODS = {"first": ("2020-01-22", "2020-04-12"), "second": ("2020-04-02", "2020-06-29")}


class Study:
    """Reads the script's arguments. Results go to output/ under the script's own name."""

    def __init__(self, description):
        parser = argparse.ArgumentParser(description=description)
        text = "the data folder; by default data/ in SPACETIME_SIR_SHARED, and without that, counts are downloaded"
        parser.add_argument("data", nargs="?", type=Path, default=DATA if DATA.is_dir() else None, help=text)
        parser.add_argument("--poverty", type=Path, help="the USDA's PovertyEstimates table, which no source supplies")
        parser.add_argument("--out", type=Path, default=Path(__file__).parent / "output")
        options = parser.parse_args()
        self.data, self.out = options.data, options.out / Path(sys.argv[0]).stem
        self.poverty = options.poverty or (self.data and self.data / "census/PovertyEstimates.csv")
        self.out.mkdir(parents=True, exist_ok=True)
        warnings.simplefilter("ignore", sts.DataWarning)
        plt.rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False})

    def read(self, source, counts, *, poverty=False, **options):
        """From the files under the data folder, or else from the publisher."""
        if poverty and self.poverty:
            options["covariates"] = {"poverty": (self.poverty, "PCTPOVALL_2018")}
        elif poverty:
            print("Without --poverty or a data folder, the models have no covariate.", file=sys.stderr)
        if self.data is None:
            return sts.read_panel(source=source, **options)
        files = counts if isinstance(counts, dict) else {"counts": counts}
        return sts.read_panel(**{role: self.data / name for role, name in files.items()}, **options)

    def file(self, name):
        """One that no source supplies."""
        if self.data is None:
            sys.exit(f"This study needs {name} in a data folder. docs/real-data.md says where it is published.")
        return self.data / name

    def south_carolina(self, start=None, end=None):
        return self.read("nyt", "nyt/south-carolina.csv", state="SC", start=start, end=end, poverty=True)

    def table(self, name, frame):
        frame.to_csv(self.out / f"{name}.csv", index=False, float_format="%.6g")
        print(f"{name}\n{frame.to_string(index=False, max_rows=70, float_format='{:.3f}'.format)}\n")

    def figure(self, name, figure):
        """With a palette, which keeps the committed files small."""
        buffer = io.BytesIO()
        figure.savefig(buffer, dpi=110, bbox_inches="tight")
        small = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(self.out / f"{name}.png", optimize=True)
        plt.close(figure)


def fit_all(models, panel):
    return {name: sts.fit(model, panel, seed=SEED) for name, model in models.items()}


def risk_by_region(fit):
    """Each region's risk over all the dates, and its recent change."""
    with tempfile.TemporaryDirectory() as out:
        sts.write_results({"fit": fit}, out, forecasts={}, report=False)
        return pd.read_csv(Path(out) / "risk_by_region.csv", dtype={"region": str}).drop(columns="model")


def estimate(fit, parameter):
    """Columns for a parameter's mean and sd, if the model has it."""
    summary = fit.summary()
    return {f"{parameter}_{x}": summary.loc[parameter, x] for x in ("mean", "sd") if parameter in summary.index}
