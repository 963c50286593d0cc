"""The command line's own process: Ctrl-C, and what it imports."""

import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

# Like a kernel, this releases the interpreter's lock, ignores signals, and would run for many minutes.
KERNEL = "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"


def start(body):
    """A process in which the report command runs ``body``."""
    script = (
        "import hashlib, signal, sys, threading, time\nfrom spacetime_sir.cli import main, report\n"
        "from spacetime_sir.core.workers import map_threads\n"
        f"def body(folder):\n{textwrap.indent(body, '    ')}\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\nreport.command.callback = body\nmain.main()"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-u", "-c", script, "report", "x"], text=True, **pipes)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends Ctrl-C to a whole console")
@pytest.mark.parametrize(
    ("body", "printed"),
    [
        (f"threading.Timer(0.2, print, ['ready']).start(); {KERNEL}", ""),
        (f"map_threads(lambda _: (time.sleep(0.2), print('ready'), {KERNEL}), [1])", ""),
        ("try:\n    print('ready'); time.sleep(600)\nfinally:\n    time.sleep(2); print('tidied')", "tidied\n"),
    ],
    ids=["kernel", "kernel on a thread", "slow tidying"],
)
@pytest.mark.slow
def test_ctrl_c_waits_for_tidying_but_not_for_compiled_code(body, printed):
    with start(body) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == (printed, "Interrupted. Earlier results are as they were.\n")
            assert process.returncode == 130
        finally:
            process.kill()


@pytest.mark.slow
def test_a_report_imports_no_library_that_it_can_do_without(tmp_path):
    body = (
        f"sys.path.append({str(Path(__file__).parents[1])!r})\n"
        "import spacetime_sir as sts; from report.toy import exact_fit, grid_panel\n"
        f"sts.write_results({{'a': exact_fit(grid_panel(days=1))}}, {str(tmp_path)!r}, forecasts={{}})\n"
        "print({'dask', 'esda', 'libpysal', 'sklearn', 'matplotlib.pyplot', 'arviz', 'pymc'} & set(sys.modules))"
    )
    with start(body) as process:
        assert process.communicate() == ("set()\n", "")
    assert "moran_i" in (tmp_path / "checks.csv").read_text()


@pytest.mark.parametrize("status", [0, 3])
def test_an_exit_keeps_its_status_and_waits_for_threads_handlers_and_output(status):
    body = (
        "import atexit; sys.stdout = open(1, 'w', closefd=False)\n"  # Buffered, as a pipe usually is.
        "atexit.register(print, 'handler'); threading.Timer(0.2, print, ['thread']).start()\n"
        f"print('command'); sys.exit({status})"
    )
    with start(body) as process:
        assert process.communicate() == ("command\nthread\nhandler\n", "")
    assert process.returncode == status
