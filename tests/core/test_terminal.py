import io
import sys

import numba
import pytest

from spacetime_sir.core.terminal import COMPILING, progress_bar


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def on_screen(monkeypatch):
    def attach():
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setattr(sys, "stderr", Screen())
        return sys.stderr

    return attach


def test_bars_nest_and_leave_stdout_alone(on_screen, capsys):
    screen = on_screen()
    with progress_bar("Fits [bold]") as outer:
        outer(1, 4)
        with progress_bar("Reading"):
            print("a table")
    assert [text for text in ("Fits [bold]", "25%", "Reading") if text not in screen.getvalue()] == []
    assert (capsys.readouterr().out, "a table" in screen.getvalue()) == ("a table\n", False)


def test_compiling_is_told_and_a_compiled_call_is_not(on_screen):
    double = numba.njit(lambda x: 2 * x)
    for first in (True, False):
        screen = on_screen()
        with progress_bar("Model 1"):
            assert double(2) == 4
        assert (COMPILING in screen.getvalue()) is first


def test_nothing_is_written_to_a_file(capsys):
    with progress_bar("Reading") as progress:
        progress(1, 2)
    assert capsys.readouterr() == ("", "")
