"""--source against a server on the loopback interface. SPACETIME_SIR_MIRROR keeps every request there."""

import hashlib
import json
import stat
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from data.data_samples import DAYS, DELAWARE, NEW, long_table, read, repair, times_table
from numpy.testing import assert_array_equal

from spacetime_sir import InputError
from spacetime_sir.cli.main import cli
from spacetime_sir.data.publishers import download
from spacetime_sir.data.tables import files

TIMES = times_table().to_csv(index=False).encode()
OWID = long_table(ids="ABC", key="location").assign(total_cases=1).to_csv(index=False).encode()
NYT = {"source": "nyt", "state": "DE", "end": "2020-04-18"}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        fault = server.faults.pop(0) if server.faults else None
        body = fault if isinstance(fault, bytes) else server.files.get(self.path.rpartition("/")[2])
        status = fault if isinstance(fault, int) else 302 if fault == "redirect" else 200 if body else 404
        self.send_response(status)
        if fault == "redirect":
            self.send_header("Location", "/moved" + self.path)
        body = body if status == 200 else b""
        if fault not in ("unannounced", "unannounced, at a line's end"):
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        body = body[: body.rindex(b"\n", 0, -1) + 1] if fault == "unannounced, at a line's end" else body
        self.wfile.write(body[:-9] if fault in ("truncate", "stall", "unannounced") else body)
        if fault == "stall":
            server.finished.wait(30)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.asked, server.faults, server.finished = [], [], threading.Event()
    server.files = {"us-counties-2020.csv": TIMES, "compact.csv": OWID}
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("SPACETIME_SIR_MIRROR", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("SPACETIME_SIR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(download, "PAUSES", (0, 0))
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


def cached():
    return {path.name: path.read_bytes() for path in download.cache_folder().iterdir()}


def make_older(days):
    for path in download.cache_folder().glob("*.json"):
        record = json.loads(path.read_text())
        path.write_text(json.dumps(record | {"fetched": record["fetched"] - days * 86_400}))


def test_a_download_is_cached_and_its_origin_recorded(server):
    first = read(**NYT)
    make_older(900)
    assert read(**NYT).repairs == first.repairs == ()
    assert server.asked == ["/us-counties-2020.csv"]
    assert_array_equal(first.cases, NEW)
    assert first.sources[0].sha256 == hashlib.sha256(TIMES).hexdigest()
    assert first.sources[0].name.startswith("http://127.0.0.1")
    assert sys.platform == "win32" or stat.S_IMODE(download.cache_folder().stat().st_mode) == 0o700


def test_the_command_line_takes_a_source_in_place_of_counts():
    result = CliRunner().invoke(cli, ["data", "--source", "nyt", "--state", "DE", "--end", "2020-03-20"])
    assert result.stdout.split()[1:] == [f"{fips},2020-03-20,1,0" for fips in DELAWARE]


@pytest.mark.parametrize("faults", [["redirect"], ["truncate"], [503, "truncate"]])
def test_passing_faults_are_overcome(server, faults):
    server.faults = list(faults)
    assert_array_equal(read(**NYT).cases, NEW)
    assert len(server.asked) == len(faults) + 1


@pytest.mark.parametrize(
    ("fault", "requests", "message"),
    [
        ("truncate", 3, "cut short at"),
        ("unannounced", 1, "cut short"),
        (500, 3, "answered 500"),
        (404, 1, "answered 404"),
        ("redirect", 6, "redirects without end"),
        (b"<html><body>Sign in</body></html>", 1, "web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", 1, "LFS pointer"),
        (b"date,other\n2020-01-01,1\n", 1, "lacks the column county"),
    ],
)
def test_a_failed_download_leaves_nothing_behind(server, fault, requests, message):
    server.faults = [fault] * 20
    with pytest.raises(InputError, match=message):
        read(**NYT)
    assert (len(server.asked), cached()) == (requests, {})


def test_an_answer_without_a_length_is_never_cached_as_whole(server):
    server.faults = ["unannounced, at a line's end"]
    assert "may be cut short" in repair(read(**NYT), "unverified").message
    assert_array_equal(read(**NYT).cases, NEW)
    server.faults = ["unannounced, at a line's end"] * 3
    assert_array_equal(read(**NYT, refresh=True).cases, NEW)


def test_a_stalled_download_times_out(server, monkeypatch):
    monkeypatch.setattr(download, "SILENCE_SECONDS", 0.2)
    server.faults = ["stall"] * 3
    with pytest.raises(InputError, match=r"no answer for 0\.2 seconds"):
        read(**NYT)


@pytest.mark.parametrize(
    ("module", "limit", "message"), [(files, "MAX_BYTES", "limit"), (download, "TOTAL_SECONDS", "took")]
)
def test_a_download_has_limits(monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, -1)
    with pytest.raises(InputError, match=message):
        read(**NYT)


def test_a_stale_copy_serves_with_its_age_and_is_not_restamped(server):
    read(source="owid")
    make_older(10)
    before, server.faults = cached(), [b"<html>", 404]
    assert "10 days old" in repair(read(source="owid"), "stale").message
    assert "--offline" in repair(read(source="owid", offline=True), "stale").message
    assert (cached(), len(server.asked)) == (before, 3)


def test_an_expired_copy_is_replaced_from_the_fallback_address(server):
    read(source="owid")
    make_older(2)
    server.files = {"owid-covid-data.csv": OWID.replace(b",A,", b",Z,")}
    assert read(source="owid").regions == ("B", "C", "Z")
    assert len(cached()) == 2


def test_a_damaged_cache_is_downloaded_again(server):
    read(**NYT)
    next(download.cache_folder().glob("*.csv")).write_bytes(TIMES.replace(b",1,", b",7,"))
    with pytest.raises(InputError, match="no sound copy"):
        read(**NYT, offline=True)
    assert_array_equal(read(**NYT).cases, NEW)
    read(**NYT, refresh=True)
    assert len(server.asked) == 3


def test_a_window_across_new_year_joins_the_yearly_files(server):
    table = times_table()
    table["date"] = (pd.to_datetime(table["date"]) + pd.Timedelta(days=280)).astype(str)
    for year, part in table.groupby(table["date"].str[:4]):
        server.files[f"us-counties-{year}.csv"] = part.to_csv(index=False).encode()
    assert_array_equal(read(source="nyt", start="2021-01-01", end="2021-01-10").cases, NEW[:, 7:17])


def test_johns_hopkins_brings_its_deaths(server):
    keys = pd.DataFrame({"FIPS": list(DELAWARE), "Admin2": list(DELAWARE.values()), "Province_State": "Delaware"})
    for name, new in (("confirmed", NEW), ("deaths", NEW // 9)):
        totals = pd.DataFrame(np.cumsum(new, axis=1), columns=DAYS.strftime("%m/%d/%y"))
        server.files[f"time_series_covid19_{name}_US.csv"] = keys.join(totals).to_csv(index=False).encode()
    assert_array_equal(read(source="jhu").deaths, NEW // 9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "times"}, "Choose one of: nyt"),
        ({"source": "nyt", "refresh": True, "offline": True}, "Give one of them"),
        ({"source": "nyt", "counts": "a.csv"}, "either"),
        ({}, "either"),
    ],
)
def test_a_bad_request_downloads_nothing(server, options, message):
    with pytest.raises(InputError, match=message):
        read(**options)
    assert not server.asked
