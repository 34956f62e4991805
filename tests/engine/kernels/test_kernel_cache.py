"""The cache of compiled kernels, on a small kernel in processes of their own."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.servers import run_cli
from tests.shared_data import ROOT

SCRIPT = """
import os, numba
numba.__version__ = os.environ.get("AS_NUMBA", numba.__version__)
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import padded

@hot
def twice(x):
    return 2 * x * padded(1) / 8

@kernel
def double(x):
    return twice(x)

print(double(21), double(0.25))
"""
both_ways = pytest.mark.parametrize("version", [{}, {"AS_NUMBA": "0.99.0"}], ids=["linked", "stock"])


@pytest.fixture
def run(tmp_path):
    """Gives what was said of compiling."""
    (tmp_path / "script.py").write_text(SCRIPT)

    def run_script(numbers="42.0 0.5", **environment):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        done = subprocess.run([sys.executable, tmp_path / "script.py"], env=environment, text=True, capture_output=True)
        assert done.stdout.strip() == numbers, done.stderr
        return done.stderr

    return run_script


def test_damaged_files_are_made_again(run, tmp_path):
    assert "It is kept" in run()
    first, second = (tmp_path / "cache").rglob("double*.code")
    first.write_bytes(b"")
    content = bytearray(second.read_bytes())
    content[len(content) // 2] ^= 1
    second.write_bytes(content)
    run()
    assert first.read_bytes()
    assert second.read_bytes() != content


def test_files_that_numba_left_cut_short_are_no_failure(run, tmp_path):
    run(AS_NUMBA="0.99.0")
    first, second = (tmp_path / "cache").rglob("*.nbc")
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes()[:100])
    run(AS_NUMBA="0.99.0")


@both_ways
def test_code_is_kept_for_its_own_processor_and_sources(run, tmp_path, version):
    shutil.copytree(ROOT / "cpcscreen", tmp_path / "cpcscreen")
    shutil.copytree(ROOT / "engine", tmp_path / "cpcscreen/engine")
    assert "It is kept" in run(**version)
    assert run(**version) == ""
    assert "It is kept" in run(NUMBA_CPU_NAME="generic", **version)
    helper = tmp_path / "cpcscreen/engine/kernels/numerics/lanes.py"
    helper.write_text(helper.read_text().replace("return (length + LANES - 1) & -LANES", "return 16"))
    run("84.0 1.0", **version)


@both_ways
def test_a_cache_that_cannot_be_written_is_no_failure(run, tmp_path, version):
    said = run(NUMBA_CACHE_DIR=str(tmp_path / "script.py"), **version)
    assert "It cannot be kept" in said
    assert "It is kept" not in said
    assert not list(tmp_path.rglob("*.nbc"))


def test_without_the_compiler_one_line_says_why(study_paths):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = run_cli(
        "screen", study_paths[0], "--samples", study_paths[1], "--response", "y", "--method", "auto", env=environment
    )
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert "NUMBA_DISABLE_JIT" in line


def test_of_processes_that_start_together_one_compiles_and_says_so(run, tmp_path):
    slow = SCRIPT.replace("double(0.25)", '"compiled" if double.stats.cache_misses else "loaded"')
    (tmp_path / "slow.py").write_text(slow.replace("print(", "print(flush=True); input(); print("))
    environment, pipes = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, [subprocess.PIPE] * 3
    started = [
        subprocess.Popen([sys.executable, tmp_path / "slow.py"], -1, None, *pipes, env=environment, text=True)
        for _ in range(3)
    ]
    for one in started:
        one.stdout.readline()
    for one in started:
        print(file=one.stdin, flush=True)
    answers, notes = zip(*(one.communicate() for one in started), strict=True)
    assert sorted(answers) == ["42.0 compiled\n", "42.0 loaded\n", "42.0 loaded\n"]
    assert max(note.count("Compiling this method") for note in notes) == 1
