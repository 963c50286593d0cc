"""A PRIME setup file, of either generation, as a model, a panel and what to write; see docs/from-prime.md."""

import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spacetime_sir.core.errors import DataWarning, InputError, listing
from spacetime_sir.core.graph import Graph
from spacetime_sir.core.panel import Panel
from spacetime_sir.models.waves import parameters
from spacetime_sir.models.waves.curves import PER_WAVE, START
from spacetime_sir.models.waves.model import LogGamma, Waves, wave_names
from spacetime_sir.models.waves.prime.data import Files, locate, parse_day, require_same_days
from spacetime_sir.models.waves.prime.keys import Json, Keys, is_number, safe_name
from spacetime_sir.priors import Normal, Prior, TruncatedNormal, Uniform

MODEL_TYPES = {"oneWave": 1, "twoWave": 2, "threeWave": 3}
_LIKELIHOODS = {"gaussian": "gaussian", "negative_binomial": "negative-binomial", "poisson": "poisson"}
_ERRORS = {"add": "additive", "addMult": "additive-multiplicative"}
_INCUBATIONS = {"fixed": "fixed", "deterministic": "fixed", "stochastic": "uncertain", "uncertain": "uncertain"}
_MOST_DAYS = 3660


@dataclass(frozen=True)
class Outputs:
    """The settings of PRIME's own files. The names are without folders."""

    chain: str
    log: str
    rows: int
    first_row: int
    samples: int
    horizon: int
    with_noise: bool
    infection_days: int
    csv_stride: int
    predictions: str
    infections: str
    cases_csv: str
    infections_csv: str


@dataclass(frozen=True, eq=False)
class Setup:
    """``columns`` names the entries of PRIME's vector, and ``spare`` holds any after them, which the model ignores.

    ``later`` is ``newdata`` by region and day after the panel's last.
    """

    keys: Keys
    first_generation: bool
    model: Waves
    panel: Panel
    columns: tuple[str, ...]
    spare: tuple[float, ...]
    later: np.ndarray
    outputs: Outputs


def read_setup(path: Path, adjacency: str | None = None) -> Setup:
    files = Files()
    keys = Keys.read(path, files)
    first = not keys.has("regioninfo.count_data") and (keys.has("regioninfo.regionname") or "incopts" in keys.blocks)
    files.ledger.decide(str(path), "layout", f"PRIME's {'first' if first else 'second'} generation", "its keys")
    model = _model(keys, first)
    panel = _panel(keys, first, model, adjacency, files)
    if len(panel.regions) == 4 and model.likelihood == "gaussian" and adjacency is None:
        model = replace(model, priors={f"ln_sigma_a[{panel.regions[3]}]": Normal(0, 1)})
    columns = _columns(model, panel)
    priors, spare = _priors(keys, columns, model, panel)
    outputs, later = _outputs(keys, first, panel), _later(keys, panel, files)
    return Setup(keys, first, replace(model, priors=priors), files.recorded_in(panel), columns, spare, later, outputs)


def _warn(keys: Keys, text: str) -> None:
    warnings.warn(f"{keys.path}: {text}", DataWarning, stacklevel=4)


def _model(keys: Keys, first: bool) -> Waves:
    settings: dict[str, Json]
    if first:
        uncertain = keys.get("mcmcopts.incubation_type", "") in ("uncertain", "stochastic")
        settings = {
            "waves": keys.choice("mcmcopts.model_type", MODEL_TYPES),
            "likelihood": keys.choice("mcmcopts.likl_type", _LIKELIHOODS, "gaussian"),
            "incubation": "uncertain" if uncertain else "fixed",
        }
    else:
        keys.choice("modelopts.useconv", {0: 0, 1: 1})
        settings = {
            "waves": keys.whole("modelopts.num_waves", 1, most=100),
            "likelihood": keys.choice("bayesmod.lpf_type", _LIKELIHOODS),
            "incubation": keys.choice("modelopts.incubation_type", _INCUBATIONS, "fixed"),
        }
        if keys.has("mcmcopts.error_weight"):
            _warn(keys, "mcmcopts.error_weight is ignored, as in PRIME, since this is a second-generation setup.")
    for name in ("incubation_median", "incubation_sigma"):
        settings[name] = keys.number(f"{'incopts' if first else 'modelopts'}.{name}")
    settings["error"] = keys.choice(f"{'mcmcopts' if first else 'bayesmod'}.error_model_type", _ERRORS)
    if (width := keys.whole("regioninfo.running_avg_obs", 1, 1, _MOST_DAYS)) % 2 == 0:
        raise keys.refuse("regioninfo.running_avg_obs", "A centred average needs an odd width, such as 7.")
    if (day0 := parse_day(keys.text("regioninfo.day0"), f"{keys.path}, regioninfo.day0")) is None:
        raise keys.refuse("regioninfo.day0", "Write it as 2020-03-01.")
    try:
        model = Waves(**settings, smooth=width, day0=day0)
    except InputError as error:
        raise InputError(f"{keys.path}: {error}") from None
    try:
        return replace(model, weights=keys.get("mcmcopts.error_weight", None) if first else None)
    except InputError:
        remedy = 'Give ["linear", least] or ["gaussian", least, days], with the least weight between 0 and 1.'
        raise keys.refuse("mcmcopts.error_weight", remedy) from None


def _panel(keys: Keys, first: bool, model: Waves, adjacency: str | None, files: Files) -> Panel:
    key, population = "regioninfo.regionname" if first else "regioninfo.count_data", None
    if first:
        names, tags = [f"{keys.text(key)}.dat"], [keys.file_name(key)]
    else:
        names, because = [str(name) for name in keys.entries(key)], f"one for each file of {key}"
        tags = [str(tag) for tag in keys.entries("regioninfo.region_tag", len(names), because)]
        population = 1e6 * np.array(keys.numbers("regioninfo.population_data", len(names), because))
        if population.min() <= 0:
            raise keys.refuse("regioninfo.population_data", "Give positive numbers, in millions.")
        if len({safe_name(tag).lower() for tag in tags}) < len(tags) or any("/" in tag for tag in tags):
            raise keys.refuse("regioninfo.region_tag", "Give each region a tag of its own, with no slash.")
    series = []
    for name in names:
        if (found := locate(name, keys.path)) is None:
            raise InputError(
                f"{keys.path}: {key} calls for {name}, which is neither in the working directory nor beside the setup. "
                "Check the name."
            )
        series.append(files.series(found, "counts"))
    require_same_days(series)
    cases = np.array([one.counts for one in series])
    graph = _graph(keys, tags, model, adjacency, files)
    return Panel(graph=graph, dates=series[0].dates, cases=cases, population=population)


def _graph(keys: Keys, tags: list[str], model: Waves, adjacency: str | None, files: Files) -> Graph:
    if adjacency is not None:
        given = files.borders(adjacency)
        if unknown := [region for region in given.regions if region not in tags]:
            raise InputError(f"{adjacency} names {listing(unknown)}. Use the tags of {keys.path}: {listing(tags)}.")
        return Graph.from_pairs(given.pairs().itertuples(index=False), tags)
    if len(tags) > 4 and model.likelihood == "gaussian":
        raise InputError(
            f"{keys.path}: regioninfo.count_data has {len(tags)} regions, and PRIME assumes borders for four at most. "
            "Give --adjacency FILE, with a pair of neighbouring tags in each row."
        )
    if len(tags) > 1:
        borders = f"{tags[0]} borders {' and '.join(tags[1:3])}"
        files.ledger.decide(str(keys.path), "map", borders, "as PRIME assumes; see --adjacency")
    return Graph.from_pairs([(tags[0], other) for other in tags[1:3]], tags)


def _columns(model: Waves, panel: Panel) -> tuple[str, ...]:
    by_wave = np.reshape(wave_names(model.waves), (-1, PER_WAVE)).tolist()
    waves = [name + suffix for names in by_wave for suffix in parameters.region_suffixes(panel) for name in names]
    return (*waves, *parameters.error_names(model, panel))


def _priors(
    keys: Keys, columns: tuple[str, ...], model: Waves, panel: Panel
) -> tuple[dict[str, Prior], tuple[float, ...]]:
    in_waves = PER_WAVE * model.waves * len(panel.regions)
    because = f"4 for each of {model.waves} x {len(panel.regions)} waves and regions"
    because += f", then {', '.join(columns[in_waves:])}" * (len(columns) > in_waves)
    size = len(columns)
    # A setup for counts may keep the Gaussian likelihood's two entries.
    if model.likelihood != "gaussian" and size < len(keys.entries("mcmcopts.cini")) <= in_waves + 2:
        size, because = len(keys.entries("mcmcopts.cini")), "as many as mcmcopts.cini"
    start, lowers, uppers = (keys.numbers(f"mcmcopts.{name}", size, because) for name in ("cini", "spllo", "splhi"))
    keys.entries("mcmcopts.cvini", size, because)
    kinds, infos = (keys.entries(f"bayesmod.{name}", size, because) for name in ("prior_types", "prior_info"))
    priors: dict[str, Prior] = {}
    for i, (name, lower, upper) in enumerate(zip(columns, lowers, uppers, strict=False)):
        least = max(lower, 0) if i < in_waves and i % PER_WAVE != START else lower
        if not least < upper:
            raise InputError(
                f"{keys.path}: entry {i + 1} ({name}) of mcmcopts.spllo and mcmcopts.splhi runs from {lower:g} to "
                f"{upper:g}. Give a range that holds some possible values."
            )
        priors[name] = Uniform(lower, upper)
        if kinds[i] == "g":
            priors[name] = TruncatedNormal(*_pair(keys, infos, i), lower, upper)
        elif kinds[i] not in ("u", "lgm"):
            _warn(keys, f"entry {i + 1} of bayesmod.prior_types is {kinds[i]!r}. As in PRIME, it is taken for 'u'.")
    if "lgm" in kinds and "ln_tau2" in columns:
        slot = columns.index("ln_tau2")
        if kinds.count("lgm") > 1 or kinds[slot] == "g":
            raise keys.refuse("bayesmod.prior_types", f"lgm acts on tau^2, so give it once, as entry {slot + 1}.")
        priors["ln_tau2"] = LogGamma(*_pair(keys, infos, kinds.index("lgm"), 0), lowers[slot], uppers[slot])
    return priors, tuple(start[len(columns) :])


def _pair(keys: Keys, infos: list[Json], i: int, above: float = -math.inf) -> tuple[float, float]:
    pair = infos[i]
    if not (isinstance(pair, list) and len(pair) == 2 and all(map(is_number, pair)) and pair[0] > above < pair[1] > 0):
        wanted = "a positive shape and scale" if above == 0 else "a mean and a positive standard deviation"
        raise InputError(f"{keys.path}: entry {i + 1} of bayesmod.prior_info is {pair!r}. Give {wanted}.")
    return float(pair[0]), float(pair[1])


def _outputs(keys: Keys, first: bool, panel: Panel) -> Outputs:
    for unused in ("nfinal", "gamma"):
        keys.get(f"mcmcopts.{unused}")
    name, rows = safe_name("".join(panel.regions)), keys.whole("mcmcopts.nsteps", 1)
    horizon = keys.whole("ppopts.days_extra", 0, most=_MOST_DAYS)
    cases, infections = f"{name}_epidemic_curve", f"{name}_infection_curve"
    # A setup that was only ever fitted needs none of these blocks.
    usual: dict[str, dict[str, Json]] = {
        "ppopts": {"nstart": rows // 2, "nsamples": 1000, "postpred": 1, "fpredout": cases},
        "infopts": {"ndays": 180, "finfout": infections},
        "csvout": {"nskip": 50, "fnewcases": cases, "finfcurve": infections},
    }
    absent = [block for block in usual if not any(keys.has(f"{block}.{key}") for key in usual[block])]
    keys = replace(keys, blocks=keys.blocks | {block: usual[block] for block in absent})
    if keys.get("infopts.inftype", "gamma") != "gamma":
        _warn(keys, "infopts.inftype is ignored. The infection curves are the gamma curves that were fitted.")
    errors = {"add": "_a", "addMult": "_am"}[keys.get("mcmcopts.error_model_type")] if first else ""
    return Outputs(
        chain=keys.file_name("regioninfo.fchain", f"{name}_mcmc.h5") if first else f"{name}_mcmc.h5",
        log=keys.file_name("mcmcopts.logfile"),
        rows=rows,
        first_row=keys.whole("ppopts.nstart", 0),
        samples=keys.whole("ppopts.nsamples", 1),
        horizon=horizon,
        with_noise=keys.choice("ppopts.postpred", {0: False, 1: True}),
        infection_days=keys.whole("infopts.ndays", 1, most=_MOST_DAYS),
        csv_stride=keys.whole("csvout.nskip", 1),
        predictions=keys.file_name("ppopts.fpredout"),
        infections=keys.file_name("infopts.finfout"),
        cases_csv=keys.file_name("csvout.fnewcases") + errors,
        infections_csv=keys.file_name("csvout.finfcurve") + errors,
    )


def _later(keys: Keys, panel: Panel, files: Files) -> np.ndarray:
    """The fit does not need these counts, so nothing about them stops it."""
    nothing, names = np.empty((len(panel.regions), 0)), keys.get("ppopts.newdata", [])
    names = [str(name) for name in (names if isinstance(names, list) else [names]) if name]
    paths = [path for name in names if (path := locate(name, keys.path))]
    try:
        if missing := [name for name in names if not locate(name, keys.path)]:
            raise InputError(f"There is no file {listing(missing)} in the working directory or beside the setup.")
        if paths and len(paths) != len(panel.regions):
            raise InputError("Give a list of files, one for each region.")
        series = [files.series(path, "later counts") for path in paths]
    except InputError as error:
        _warn(keys, f"ppopts.newdata is left out. {error}")
        return nothing
    ahead = [(one.dates - panel.dates[-1]).days.to_numpy() for one in series]
    later = np.full((len(panel.regions), min(max([0, *(days[-1] for days in ahead)]), _MOST_DAYS)), np.nan)
    for row, (days, one) in enumerate(zip(ahead, series, strict=True)):
        kept = (days > 0) & (days <= later.shape[1])
        later[row, days[kept] - 1] = one.counts[kept]
    return later
