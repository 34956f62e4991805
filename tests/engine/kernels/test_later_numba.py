"""The README's screen on a copy of Numba that has a later version, and has renamed what our linking needs."""

import os
import re
import shutil
from pathlib import Path

import numba

from cpcscreen.service import demo
from tests.servers import run_cli

QUESTION = "--response mol.biol --contrast BCR/ABL,NEG --covariates age,sex --where lineage=B --method composite"


def test_it_gives_the_same_table_and_is_compiled_once(tmp_path):
    copy = shutil.copytree(Path(numba.__file__).parent, tmp_path / "numba", ignore=shutil.ignore_patterns("test_*"))
    with (copy / "__init__.py").open("a") as file:
        file.write('__version__ = "0.99.0"\n')
    users = [path for path in copy.rglob("*.py") if b"_final_module" in path.read_bytes()]
    for path in users:
        path.write_bytes(re.sub(rb"\b_final_module\b", b"_last_module", path.read_bytes()))
    arguments = ["screen", demo.MATRIX, "--samples", demo.SAMPLES, *QUESTION.split()]
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    usual, first, second = (run_cli(*arguments, env=one) for one in (None, environment, environment))
    assert users
    assert first.returncode == 0, first.stderr
    assert usual.stdout == first.stdout == second.stdout
    assert ["Compiling" in one.stderr for one in (first, second)] == [True, False]
