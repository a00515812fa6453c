"""The cache of compiled code, on a package of two small kernels that is laid out as the core is."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers import python
from stonesoup_msab.cli import main
from stonesoup_msab.core.numerics import arrays, compiling, kernel_cache

HELPER = """
from .compiling import helper

@helper
def scaled(value):
    return 2 * value
"""
KERNELS = """
from .compiling import Floats1, broadcasting, compiled
from .helpers import scaled

@compiled
def first(values: Floats1) -> float:
    return scaled(values[0])

@broadcasting("(n)->(n),()")
def each(values: Floats1, result: Floats1, last: Floats1) -> None:
    result[0], last[0] = scaled(values[0]), values[-1]
"""
USE = """
import numpy
from core.numerics.kernels import each, first
print(first(numpy.ones(1)), *numpy.hstack([part.ravel() for part in each([[3.0], [4.0]])]))
"""
RIGHT = "2.0 6.0 8.0 3.0 4.0\n"


@pytest.fixture
def home(tmp_path, monkeypatch):
    (numerics := tmp_path / "core/numerics").mkdir(parents=True)
    for module in compiling, kernel_cache:
        shutil.copy(module.__file__, numerics)
    (numerics / "helpers.py").write_text(HELPER)
    (numerics / "kernels.py").write_text(KERNELS)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    # A file where the user's cache should be, since permissions do not stop an administrator.
    (tmp_path / "file").touch()
    for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "file"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def use(before="", printed=RIGHT):
    """What a run says on standard error, once its results are seen to be right."""
    done = python("-B", "-c", before + USE)
    assert done.stdout == printed, done.stderr
    return done.stderr


def test_it_is_read_without_writing_and_mends_damage_and_follows_a_helper(home):
    assert "compiling" in use()
    refuse = """
import os, sys
def read_only(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writes or event in ("os.mkdir", "os.rename"):
        raise PermissionError
sys.addaudithook(read_only)
"""
    assert use(refuse) == ""
    for path in home.rglob("*.nbc"):
        path.write_bytes(path.read_bytes().replace(b"ELF", b"ELG")[:-1])
    assert "compiling" in use() and use() == ""
    (home / "core/numerics/helpers.py").write_text(HELPER.replace("2 *", "5 *"))
    use(printed="5.0 15.0 20.0 3.0 4.0\n")
    assert len(list(home.glob("core/__pycache__/*"))) == 1


@pytest.mark.skipif(os.name == "nt", reason="it needs a limit on the size of files")
def test_a_write_that_fails_is_said_and_leaves_nothing(home):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
    assert "NUMBA_CACHE_DIR" in use(full) and not list(home.rglob("*.nb*"))


def test_processes_that_start_together_leave_a_cache_that_works(home):
    runs = [subprocess.Popen([sys.executable, "-c", USE], stdout=subprocess.PIPE) for _ in range(2)]
    assert [run.communicate()[0].decode().strip() for run in runs] == [RIGHT.strip()] * 2
    assert use() == ""


def test_an_interrupt_that_the_compiler_would_swallow_ends_the_run(home):
    swallow = """
import signal
from numba.core import event
class Swallowing(event.Listener):
    def on_start(self, _):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            pass
    on_end = on_start
signal.signal(signal.SIGINT, signal.default_int_handler)
event.register("numba:compile", Swallowing())
"""
    assert use(swallow, printed="").endswith("KeyboardInterrupt\n")


def test_the_package_tracks_with_the_compiler_turned_off(home, monkeypatch, capsys):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert use() == ""
    example = Path(__file__).parents[2] / "examples/lmb.yaml"
    main(["run", str(example)])  # Here, compiled.
    scores = capsys.readouterr().out.partition("\n")[2]
    done = python("-m", "stonesoup_msab", "run", example)
    assert "40 scans, 5 tracks" in done.stdout and not done.stderr
    assert "OSPA(2)" in scores and done.stdout.endswith(scores)


def test_these_tests_run_with_bounds_checks():
    with pytest.raises(IndexError):
        arrays.segment_max(np.ones(2), np.array([0, 5]), 1)
