"""The cache of compiled kernels, on a small kernel in processes of their own."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from cpcscreen.engine.kernels.numerics.jit import hot, kernel

@hot
def twice(x):
    return 2 * x

@kernel
def double(x):
    return twice(x)

print(double(21), double(0.25), "compiled" if double.stats.cache_misses else "loaded")
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    def run_script(**environment):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        *numbers, how = subprocess.check_output(
            [sys.executable, tmp_path / "script.py"], env=environment, text=True
        ).split()
        assert numbers == ["42", "0.5"]
        return how

    return run_script


def test_damaged_files_are_made_again_and_processors_are_kept_apart(run, tmp_path):
    assert run() == "compiled"
    first, second = (tmp_path / "cache").rglob("double*.code")
    first.write_bytes(b"")
    content = bytearray(second.read_bytes())
    content[len(content) // 2] ^= 1
    second.write_bytes(content)
    assert run() == "compiled"
    assert second.read_bytes() != content
    assert run(NUMBA_CPU_NAME="generic") == "compiled"
    assert len({path.parent for path in (tmp_path / "cache").rglob("*.code")}) == 2
    assert run() == "loaded"


def test_a_cache_that_cannot_be_written_is_no_failure(run, tmp_path):
    assert run(NUMBA_CACHE_DIR=str(tmp_path / "script.py")) == "compiled"


def test_of_processes_that_start_together_one_compiles_and_says_so(run, tmp_path):
    slow = SCRIPT.replace("print(double(21), double(0.25),", "print(double(21),")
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
    assert sorted(answers) == ["42 compiled\n", "42 loaded\n", "42 loaded\n"]
    assert max(note.count("Compiling this method") for note in notes) == 1
