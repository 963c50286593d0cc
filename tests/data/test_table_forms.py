"""A table as people save it gives the same panel as a clean one."""

import gzip
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from data.data_samples import DAYS, DELAWARE, NEW, long_table, read, repair, times_table
from hypothesis import given
from hypothesis import strategies as st

from spacetime_sir import InputError

DATE_FORMATS = [
    "%Y-%m-%d",
    "%Y/%m/%d %H:%M:%S",
    "%Y-%m-%dT17:00:00+02:00",
    "%Y%m%d",
    "%m/%d/%Y",
    "%m/%d/%y 12:00 AM",
    "%d/%m/%Y",
    "%d.%m.%y",
    "%y-%m-%d",
    "%d-%b-%y",
    "%d%b%Y",
    "%A, %B %d, %Y",
    "serial",
    "milliseconds",
]


def spelled(dates, form):
    dates = pd.DatetimeIndex(dates)
    if form == "serial":
        return (dates - pd.Timestamp("1899-12-30")).days.astype(str)
    return dates.as_unit("ms").astype("int64").astype(str) if form == "milliseconds" else dates.strftime(form)


def assert_clean(panel):
    assert panel.regions == tuple(DELAWARE)
    assert panel.dates.equals(DAYS)
    np.testing.assert_array_equal(panel.cases, NEW)


@given(
    seed=st.integers(0, 99),
    wide=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    case=st.sampled_from([str, str.upper, str.lower]),
    form=st.sampled_from(DATE_FORMATS),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_order_encoding_separator_case_and_dates_never_change_the_panel(
    seed, wide, encoding, separator, case, form, ending
):
    table = times_table().assign(remark="año").drop(columns="deaths")
    table["date"] = spelled(table["date"], form)
    if wide:
        table = table.pivot(index=["county", "fips", "remark"], columns="date", values="cases").reset_index()
    table = table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts.csv")
        path.write_bytes(case(table.to_csv(index=False, sep=separator, lineterminator=ending)).encode(encoding))
        assert_clean(read(path))


@pytest.mark.parametrize("form", DATE_FORMATS)
def test_date_spellings(form):
    assert_clean(read(long_table().assign(date=lambda x: spelled(x["date"], form))))


def zipped(table, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "About")
        archive.writestr("__MACOSX/._counts.csv", "x")
        archive.writestr("data/counts.csv", table.to_csv(index=False))


def workbook(table, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Simulated"]}).to_excel(book, sheet_name="Cover", index=False)
        table.assign(date=pd.to_datetime(table["date"])).to_excel(book, startrow=3, startcol=1, index=False)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv.gz", lambda table, path: table.to_csv(path)),
        ("a.csv.bz2", lambda table, path: table.to_csv(path)),
        ("misnamed.csv", lambda table, path: path.write_bytes(gzip.compress(table.to_csv().encode()))),
        ("a.zip", zipped),
        ("a.xlsx", workbook),
        ("a.parquet", lambda table, path: table.astype({"date": "datetime64[ns]", "fips": int}).to_parquet(path)),
        ("aligned.txt", lambda table, path: path.write_text(table.to_string(index=False))),
        ("r.txt", lambda table, path: table.set_axis(range(1, 91)).to_csv(path, sep=" ", index_label=False)),
    ],
)
def test_file_types(tmp_path, name, write):
    write(long_table(), tmp_path / name)
    assert_clean(read(tmp_path / name))


def by_region():
    return pd.DataFrame(NEW.T, index=DAYS, columns=list(DELAWARE))


@pytest.mark.parametrize(
    "frame",
    [
        long_table().set_index(["fips", "date"]),
        long_table().astype({"fips": float, "date": "datetime64[ns]"}),
        long_table().astype({"fips": "category", "new_cases": "Int64"}),
        long_table(column="Number of cases", key="GEO_ID", ids=[f"0500000US{x}" for x in DELAWARE]),
        long_table(column="count", key="region").rename(columns={"date": "day"}),
        long_table(column="Fälle", key="Gebiet").rename(columns={"date": "Stichtag"}),
        long_table(NEW.cumsum(axis=1), column="cases", key="id"),
        long_table().assign(id=range(90), cases_per_100k=1.5, total_cases=NEW.cumsum(axis=1).ravel()),
        long_table(key="county", ids=["1", "3", "5"]).assign(state=10),
        long_table(key="county", ids=["Kent County, DE", "NEW CASTLE (DE)", "Sussex, Delaware"]),
        long_table(key="county", ids=DELAWARE.values()).assign(state="de", id=np.repeat([3, 1, 5], 30)),
        by_region(),
        by_region().assign(Total=NEW.sum(axis=0)).rename_axis("Date").reset_index(),
        by_region().T,
        by_region().T.set_axis(DAYS.strftime("X%m.%d.%y"), axis=1).rename_axis("FIPS").assign(Total=1),
    ],
)
def test_shapes_of_table(frame):
    panel = read(frame, state="DE")
    assert_clean(panel)
    assert panel.population.sum() == 973_764


def test_titles_blank_rows_totals_and_footnotes(tmp_path):
    lines = long_table().to_csv(index=False).splitlines()
    totals = [f"{day:%Y-%m-%d},Total,{total}" for day, total in zip(DAYS, NEW.sum(axis=0), strict=True)]
    top = ["Cases by county", "Date:,2020-05-01", ",,", " Date , FIPS , New Cases "]
    bottom = ["Total,,999", "", "Source: simulated, 2020, by us, here", "* provisional"]
    (tmp_path / "a.csv").write_text("\n".join([*top, *lines[1:9], ",,", top[-1], *lines[9:], *totals, *bottom]))
    panel = read(tmp_path / "a.csv")
    assert_clean(panel)
    assert "Total" in repair(panel, "total").message
    assert "rows of titles" in repair(panel, "skipped").message


@pytest.mark.parametrize("text", ["1,234", "1.234", "1 234", "1'234", "1234,0", "1.234,00", "1.234e3", '="1234"'])
def test_a_count_with_separators(text):
    table = long_table(NEW.astype(int)).astype(str)
    table.loc[5, "new_cases"] = text
    assert read(table).cases[0, 5] == 1234


@pytest.mark.parametrize(
    ("separator", "texts", "expected"),
    [
        (";", ["13,5", "1.200", "7"], [13.5, 1200, 7]),
        (",", ['"59,338"', '"1,200"', "7"], [59338, 1200, 7]),
        (",", ["13.125", "1.200", "7%"], [13.125, 1.2, 7]),
        ("\t", ["0,125", "1,200", "\u22127"], [0.125, 1.2, -7]),
    ],
)
def test_decimal_marks_are_settled_by_the_column(tmp_path, separator, texts, expected):
    rows = [("fips", "x"), *zip(DELAWARE, texts, strict=True)]
    (tmp_path / "x.csv").write_text("\n".join(map(separator.join, rows)), encoding="utf-8")
    assert read(long_table(), covariates={"x": (tmp_path / "x.csv", "x")}).covariates["x"].tolist() == expected


def test_an_ambiguous_decimal_mark_is_asked_for(tmp_path):
    (tmp_path / "x.csv").write_text("fips;x\n10001;1,200\n10003;2,500\n10005;3,100\n")
    options = {"covariates": {"x": (tmp_path / "x.csv", "x")}}
    with pytest.raises(InputError, match=r"line 2.*'1,200'.*--decimal"):
        read(long_table(), **options)
    assert read(long_table(), decimal="comma", **options).covariates["x"][0] == 1.2


def test_an_ambiguous_date_order_is_asked_for():
    table = long_table(NEW[:, :9], days=pd.date_range("2020-04-01", periods=9))
    table["date"] = spelled(table["date"], "%d/%m/%Y")
    with pytest.raises(InputError, match="--date-order"):
        read(table)
    assert read(table, date_order="day-first").dates[-1] == pd.Timestamp("2020-04-09")
    assert read(table, date_order="month-first").period == "month"


def test_columns_named_by_options():
    table = long_table(column="pcr", key="code_a").assign(code_b="x", lab=7).rename(columns={"date": "when"})
    with pytest.raises(InputError, match="--column"):
        read(table)
    assert_clean(read(table, columns={"region": "code_a", "cases": "PCR"}))
    with pytest.raises(InputError, match=r"no column 'pcrs'.*Did you mean pcr"):
        read(table, columns={"cases": "pcrs"})


def test_cases_and_deaths_side_by_side_in_a_wide_table():
    wide = by_region().T.set_axis(DAYS.strftime("%Y_%m_%d"), axis=1)
    panel = read(pd.concat([(wide // 9).add_prefix("deaths_"), wide.add_prefix("cases_")], axis=1))
    assert_clean(panel)
    np.testing.assert_array_equal(panel.deaths, NEW // 9)


def test_a_region_named_only_on_its_first_row():
    with pytest.raises(InputError, match="row 2 names no region"):
        read(long_table().assign(fips=lambda x: x["fips"].mask(x["fips"].duplicated())))


def test_another_code_page(tmp_path):
    names = ["Москва", "Тула", "Омск"]
    long_table(ids=names, key="region").to_csv(tmp_path / "a.csv", index=False, encoding="cp1251")
    assert set(read(tmp_path / "a.csv", encoding="cp1251").regions) == set(names)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2020-02-30,10001,4", r"line 6: '2020-02-30' is not a date"),
        (",10001,4", r"line 6: '' is not a date"),
        ("2002-03-24,10001,4", r"line 6: the date 2002-03-24 lies 6,571 days"),
        ("2020-06-24,10001,4", r"line 6: the date 2020-06-24 lies 67 days"),
        ("9020-03-24,10001,4", r"line 6: '9020-03-24' is not a date"),
        ("2020-03-24,10001,4x", r"line 6, column new_cases: '4x' is not a number"),
        ("2020-03-24,10001,1e99", r"line 6.*too large"),
        ("2020-03-24,10001,1,234", r"line 6 has 4 fields"),
        ('2020-03-24,10001,"4', r"line 6: a quotation mark is never closed"),
        ("2020-03-21,10001,999", r"lines 3 and 6: Kent \(10001\) appears twice on 2020-03-21"),
    ],
)
def test_a_bad_row_is_named(tmp_path, line, message):
    lines = long_table().to_csv(index=False).splitlines()
    lines[5] = line
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"date,fips,cases\n", "no rows"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "LFS pointer"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not a table"),
        (b"PK\x03\x04 nothing", "damaged"),
        (b"PAR1 nothing", "damaged"),
        (b"just words\nand more\n", "no dates"),
        (gzip.compress(long_table().to_csv().encode())[:-40], "cut short"),
        (times_table().to_csv(index=False).encode()[:-4], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_table(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.csv")
