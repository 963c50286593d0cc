"""The manual's examples run as they stand on the publishers' files, and print what the manual shows."""

import io
import re
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner
from release.manual import commands, differences, examples

import spacetime_sir as sts
from spacetime_sir.cli.main import cli

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "analyses/README.md", *sorted(ROOT.glob("docs/*.md"))]
LONG = {"risk", "waves", "changepoints", "statespace", "melding", "from-prime", "hubs"}


def text_of(page):
    return page.read_text(encoding="utf-8")


def to_run(page):
    """A command with no output shown may be a pattern, or a download."""
    return [x for x in examples(text_of(page)) if x.language == "python" or x.shown]


@pytest.fixture
def folder(shared, tmp_path, monkeypatch):
    """Each real file under its own name and its path, and the Times's counties of two states."""
    data = shared / "data"
    for path in [*data.iterdir(), *(path for path in sorted(data.rglob("*")) if path.is_file())]:
        if not (tmp_path / path.name).exists():
            (tmp_path / path.name).symlink_to(path.resolve())
    first, second = (text_of(data / "nyt" / name) for name in ("south-carolina.csv", "new-mexico.csv"))
    (tmp_path / "us-counties.csv").write_text(first + second.partition("\n")[2], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


def run(example, names):
    if example.language == "python":
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()) as printed:
            warnings.simplefilter("ignore", sts.DataWarning)
            exec(example.code, names)
        return printed.getvalue()
    results = [CliRunner().invoke(cli, words, catch_exceptions=False) for words in commands(example.code)]
    assert [result.output for result in results if result.exit_code or "could not be made" in result.stderr] == []
    return "".join(result.output for result in results)


@pytest.mark.slow
@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    "page", [pytest.param(x, id=x.stem, marks=[pytest.mark.thorough] * (x.stem in LONG)) for x in PAGES if to_run(x)]
)
def test_the_examples_print_what_the_page_shows(page):
    names = {"sts": sts}
    for example in to_run(page):
        printed = run(example, names)
        assert example.shown or not printed.strip(), f"Show the output of:\n{example.code}\n{printed}"
        sampled = example.language == "python" or any(x[0] not in ("data", "graph") for x in commands(example.code))
        assert differences(example.shown, printed, sampled=sampled) == [], f"{example.code}\n{printed}"


SHOWN = """\
Model      WAIC   Behind    ESS  Seconds
4      25,156.1      0.0  3,522      2.7
2      28,535.7  3,379.7  5,576      2.5
...
Model 4 fits best on 2020-06-29, with least effective sample
size 3,522.
"""


@pytest.mark.parametrize(
    ("changes", "same"),
    [
        ({"25,156.1": "25,161.9", "3,379.7": "3,352.0", "3,522": "950", "2.7": "41.0", "sample\n": "sample "}, True),
        ({"...": "3      30,318.9  5,162.8  5,736      2.3"}, True),
        ({"25,156.1": "35,156.1"}, False),
        ({"25,156.1": "27,000.0", "28,535.7": "31,000.0", "3,379.7": "4,000.0"}, False),
        ({"Model 4": "Model 5"}, False),
        ({"\n4 ": "\n5 "}, False),
        ({"best": "worst"}, False),
        ({"06-29": "06-28"}, False),
        ({"3,379.7": "nan"}, False),
        ({"3,379.7": "-3,379.7"}, False),
    ],
)
def test_output_may_differ_by_chance_and_no_more(changes, same):
    printed = SHOWN
    for old, new in changes.items():
        printed = printed.replace(old, new)
    assert (differences(SHOWN, printed) == []) is same


def test_output_that_owes_nothing_to_chance_must_be_exact():
    assert differences("Aiken: 122 cases", "Aiken: 123 cases") == []
    assert differences("Aiken: 122 cases", "Aiken: 123 cases", sampled=False) == ["Aiken : 122 cases"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.stem}")
def test_every_flag_and_link_of_a_page_exists(page):
    for name, *words in commands(text_of(page)):
        known = {"--help", *(flag for option in cli.get_command(None, name).params for flag in option.opts)}
        assert {word for word in words if word.startswith("--")} <= known
    for target in re.findall(r'(?:\]\(|src=")([^)#"]+)[)#"]', text_of(page)):
        assert target.startswith("https://") or (page.parent / target).exists(), target
    assert "../shared" not in text_of(page)


def test_the_readme_links_every_page():
    assert [x.name for x in ROOT.glob("docs/*.md") if f"docs/{x.name}" not in text_of(ROOT / "README.md")] == []


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"`(?:sts\.)?(\w+)", text_of(ROOT / "docs/reference.md")))
    assert {*sts.__all__, *sts.plots.__all__, *sts.priors.__all__} - listed == set()
