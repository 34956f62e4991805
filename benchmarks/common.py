"""What the benchmarks share."""

import math
import os
import platform
import re
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import cpcscreen
from cpcscreen.engine.kernels.model import Model
from cpcscreen.engine.simulation.examples import simulate
from cpcscreen.engine.simulation.options import SimulationOptions

GRID = [0.25, 0.5, 0.75]
DOCS = Path(__file__).parents[1] / "docs"
VERDICT = re.compile(r" \[target [^]]*: (?:met|missed)]")

warnings.simplefilter("ignore", cpcscreen.ScreenWarning)


def model(responses, covariates, levels):
    responses = np.atleast_2d(responses)
    covariates = np.ascontiguousarray(covariates, float).reshape(-1, responses.shape[1])
    levels = np.array(levels, float, ndmin=1)
    return Model(np.ascontiguousarray(responses, float), covariates, levels, levels, 0)


def example(**options):
    """Features x samples, the response, covariates x samples, and the places of the features that matter."""
    drawn = simulate(SimulationOptions.parse(options))
    covariates = np.array(list(drawn.covariates.values())).reshape(-1, len(drawn.response))
    return np.concatenate(list(drawn.strips)), drawn.response, covariates, drawn.active


def in_parallel(function, cases):
    """One process a core, each with one BLAS thread."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


@contextmanager
def answered_in_r(script, cases, tools):
    """The folder in which a script has left each tool's answer to each case of (samples x features, sheet)."""
    with tempfile.TemporaryDirectory() as folder:
        for k, (values, sheet) in enumerate(cases):
            np.ascontiguousarray(values, float).tofile(Path(folder, f"{k}.values"))
            sheet.to_csv(Path(folder, f"{k}.sheet"), sep="\t", index=False)
        subprocess.run(["Rscript", script, folder, *tools], check=True)
        yield folder


def best_time(function, repeats=3):
    """The shortest of some runs, and the last one's answer."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - began)
    return min(times), answer


@contextmanager
def on_cores(count):
    """Pin every thread of this process, so that no library's helper threads get a core for free."""
    allowed = os.sched_getaffinity(0)

    def pin(cores):
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)

    pin(sorted(allowed)[:count])
    try:
        yield
    finally:
        pin(allowed)


def verdict(figure, *, least=-math.inf, most=math.inf):
    """A figure's target and whether it was met, to follow that figure. `publish` prints it, and keeps it from docs/."""
    target = f"at most {most:,.4g}" if most < math.inf else f"at least {least:,.4g}"
    return f" [target {target}: {'met' if least <= figure <= most else 'missed'}]"


def hardware():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{os.cpu_count()} cores of {name[1] if name else platform.machine()}, Python {platform.python_version()}"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish_data(name, header, rows):
    """Write a table that is too long for a page to docs/data."""
    (DOCS / "data" / name).write_text("".join("\t".join(map(str, line)) + "\n" for line in [header, *rows]))


def publish(page, name, text):
    """Print a table, and put it, without its verdicts, between the page's markers <!-- name --> and <!-- /name -->."""
    print(f"\n{name}\n{text}", flush=True)
    path, text = DOCS / page, VERDICT.sub("", text)
    before, rest = path.read_text().split(f"<!-- {name} -->")
    path.write_text(f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{rest.split(f'<!-- /{name} -->')[1]}")
