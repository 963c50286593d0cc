"""How the data were read and repaired, and how to repeat the run. From run.json, so any page can show them."""

import shlex
from collections.abc import Mapping

import pandas as pd

from spacetime_sir.report import wording
from spacetime_sir.report.page import Block, Fact, Section, Table
from spacetime_sir.report.record import Record


def closing_sections(record: Record) -> list[Section]:
    """What every page ends with."""
    return [reading_section(record), repairs_section(record), run_section(record)]


def reading_section(record: Record) -> Section:
    title = "How the files were read"
    if not record.get("reading"):
        return Section(title, [])
    headings = {"subject": "Question", "choice": "Answer", "reason": "Why"}
    files = pd.DataFrame(record["reading"]).groupby("file", sort=False)
    tables = [Table(rows[list(headings)].rename(columns=headings), str(file)) for file, rows in files]
    return Section(title, ["Each choice that reading made. If one is wrong, so are the results.", *tables])


def repair_facts(record: Record) -> list[Fact]:
    shares = [repair["share"] or 0 for repair in record["repairs"]]
    detail = f"the largest touched {wording.percent(max(shares))} of cases" if any(shares) else ""
    return [Fact("Data repairs", str(len(shares)), detail)] if shares else []


def repairs_section(record: Record) -> Section:
    repairs = record["repairs"]
    if not repairs:
        return Section("Data repairs", ["The data needed no repair."])
    table = pd.DataFrame(
        {
            "What was done": [repair["message"] for repair in repairs],
            "Cases": [float(repair["cases"] or 0) for repair in repairs],
            "Share of cases": [wording.percent(repair["share"] or 0) for repair in repairs],
        }
    )
    text = "Everything that reading changed, left out or noticed, with the share of all cases that it touched."
    return Section("Data repairs", [text, Table(table, formats={"Cases": ",.0f"})])


def run_section(record: Record) -> Section:
    arguments = record.get("arguments")
    if isinstance(arguments, Mapping):
        arguments = ", ".join(f"{name}={value}" for name, value in arguments.items() if _was_given(value))
    elif isinstance(arguments, list):
        arguments = shlex.join(map(str, arguments))
    rows = {
        "Run at": record["created"].replace("T", " ").replace("+00:00", " UTC"),
        "Arguments": arguments,
        "Seed": None if record["seed"] is None else str(record["seed"]),
        "Versions": ", ".join(f"{name} {version}" for name, version in record["versions"].items()),
    }
    blocks: list[Block] = [Table(pd.DataFrame([row for row in rows.items() if row[1]], columns=["Item", "Value"]))]
    if record["inputs"]:
        inputs = pd.DataFrame(record["inputs"])[["role", "name", "sha256"]]
        blocks.append(Table(inputs.set_axis(["Role", "Source", "SHA-256"], axis=1), "Inputs", folded=True))
    return Section("This run", blocks)


def _was_given(value: object) -> bool:
    return value is not None and value is not False and value not in ([], {}, "")
