import os
import pty
import subprocess
import sys

import pytest

import cpcscreen
from tests.questions import ask
from tests.servers import CPCSCREEN, read_tsv, run_cli, wait_until
from tests.shared_data import STUDIES, study_files


@pytest.mark.parametrize("name", STUDIES)
def test_real_data_screens_in_full_and_the_same_over_rest(server, name):
    (matrix, samples), job = study_files(name), STUDIES[name]
    done = run_cli(
        "screen",
        matrix,
        "--samples",
        samples,
        "--response",
        job["response"],
        "--covariates",
        ",".join(job["covariates"]),
    )
    assert done.returncode == 0, done.stderr
    table = read_tsv(done.stdout)
    assert (
        len(table)
        == {
            "breast": 24481,
            "rat_eye": 18975,
            "leukemia": 12625,
            "mouse_liver": 3600,
            "rnaseq_counts": 52580,
        }[name]
    )
    assert "failed" not in set(table["status"])
    assert server.admin.tsv(server.admin.screen(server.admin.upload(matrix, samples), **job)) == done.stdout


def test_import_screen_on_a_cluster_and_select(study_paths, study, cluster, tmp_path):
    matrix, samples = study_paths
    assert run_cli("import", matrix, "--samples", samples, "--out", tmp_path / "d.zarr").returncode == 0
    before = cluster.scheduler.n_tasks
    flags = [
        "--response",
        "y",
        "--covariates",
        "age",
        "--covariates",
        "sex",
        "--tau",
        "0.25,0.5",
        "--where",
        "site=0,1",
        "--top",
        "7",
    ]
    done = run_cli(
        "screen",
        "d.zarr",
        *flags,
        "--scheduler",
        cluster.scheduler_address,
        "--out",
        "r.zarr",
        "--out",
        "r.tsv",
        cwd=tmp_path,
    )
    assert (done.returncode, done.stdout) == (0, "")
    assert cluster.scheduler.n_tasks > before
    expected = cpcscreen.screen(
        study[0], "y", ["age", "sex"], samples=study[1], tau=[0.25, 0.5], where={"site": [0, 1]}
    )
    assert read_tsv((tmp_path / "r.tsv").read_text())["z"].tolist() == expected.table["z"].tolist()
    table = read_tsv(run_cli("select", tmp_path / "r.zarr", "--fdr", "0.3").stdout)
    assert table["feature"][table["selected"]].tolist() == expected.select(fdr=0.3).selected


def test_a_terminal_gets_a_short_table(demo_store):
    ours, theirs = pty.openpty()
    subprocess.run([*CPCSCREEN, "screen", demo_store, "--response", "38833_at"], stdout=theirs, check=True)
    shown = os.read(ours, 10_000).decode()
    assert len(shown.splitlines()) == 16
    assert "26 of 1,599 features selected" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("matrix.tsv --samples samples.tsv --response Y", "Nearest names: 'y'"),
        ("matrix.tsv --samples samples.tsv --response y --tau 50", "between 0 and 1"),
        ("matrix.tsv --samples samples.tsv --response y --top many", "top: Input should be a valid integer"),
        ("matrix.tsv --samples samples.tsv --response y --out samples.tsv", "one of the input files"),
        ("matrix.tsv --samples samples.tsv --response y --out nowhere/r.tsv", "'nowhere' does not exist"),
        ("absent.tsv --response y", "'absent.tsv' was not found"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(study_paths, tmp_path, arguments, message):
    done = run_cli("screen", *arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "cpcscreen", "screen", "--help"],
        capture_output=True,
        text=True,
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"dask", "numba", "numpy", "pandas", "zarr", "fastapi"}


def test_the_demo_leads_with_the_composite_method(tmp_path):
    """As in the README, it is run beside a folder that has the package's name."""
    (tmp_path / "cpcscreen").mkdir()
    (tmp_path / "cpcscreen/__init__.py").touch()
    command = [sys.executable, "-P", "-m", "cpcscreen", "demo"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("features selected by fdr = 0.05, so p <=") == 2
    assert "composite of mol.biol (BCR/ABL against NEG) given age, sex, on 76 samples" in done.stdout
    assert "1636_g_at" in done.stdout  # a probe for ABL1


def test_the_options_of_a_question_are_flags(trial, tmp_path):
    trial[0].T.to_csv(tmp_path / "matrix.csv")
    trial[1].to_csv(tmp_path / "samples.csv")
    for flags, question, options in (
        ("--response status --contrast ill,well --subject patient", "subjects", {}),
        ("--response years --event died --event-value 1 --missing lowest", "time", {"event_value": 1}),
        ("--response stage --each-group", "groups", {"each_group": True}),
    ):
        done = run_cli(
            "screen", "matrix.csv", "--samples", "samples.csv", "--covariates", "age,sex", *flags.split(), cwd=tmp_path
        )
        expected = ask(trial, question, **options)
        assert read_tsv(done.stdout)["z"].tolist() == pytest.approx(expected.table["z"].tolist())
        assert expected.description.splitlines()[0] in done.stderr


SCREENS = """
import sys, numpy, numba.core.event, cpcscreen
values = numpy.random.default_rng(0).normal(size=(60, 30))
with numba.core.event.install_recorder("numba:compile") as recorder:
    cpcscreen.screen(values, "0")
    cpcscreen.screen(values.astype("f4"), "0")
    cpcscreen.screen(values, numpy.array(list("abc") * 20), "2")
    cpcscreen.screen(values, values[:, 0] > 0, method="composite")
    cpcscreen.screen(values, numpy.exp(values[:, 0]), event=values[:, 1] > 0)
    if sys.argv[1] == "again":
        values.flags.writeable = False
        for data in (values, values.T.copy().T, values.astype("f4"), values.round().astype(int)):
            cpcscreen.screen(data, ["0", "1"], "2", tau=[0.3, 0.6], test="wald")
            cpcscreen.screen(data, ["0", "1"], "2", method="composite", block_size=1)
            cpcscreen.screen(data, numpy.array(list("abc") * 20), "2", subject=numpy.arange(60) // 2)
print(len(recorder.buffer))
"""


def test_no_run_after_the_first_compiles():
    runs = [subprocess.check_output([sys.executable, "-c", SCREENS, name], text=True) for name in ("first", "again")]
    assert runs[1] == "0\n"


def test_a_terminated_command_leaves_no_partial_store(tmp_path):
    command = [
        *CPCSCREEN,
        "simulate",
        "--example",
        "3",
        "--n",
        "1000",
        "--p",
        "1000000",
        "--out",
        tmp_path / "large.zarr",
    ]
    with subprocess.Popen(command) as process:
        wait_until(lambda: process.poll() is not None or list(tmp_path.glob(".*.partial/*")))
        process.terminate()
    assert (process.returncode, list(tmp_path.iterdir())) == (143, [])
