"""Datasets on a real S3 server and a real web server, both on loopback."""

import json
import threading
from collections import Counter
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import anndata
import numpy as np
import pandas as pd
import pytest
import s3fs
from moto.server import ThreadedMotoServer
from scipy import sparse

import cpcscreen
from cpcscreen import InputError
from cpcscreen.storage.stores import remote
from tests.genotypes import write_study
from tests.servers import read_tsv, run_cli

SECRET = "a-secret-of-the-tests"


@pytest.fixture(autouse=True)
def no_proxy_and_no_waiting(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(remote, "_WAITS", (0, 0))


@pytest.fixture(scope="module")
def s3_server():
    (server := ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def s3(s3_server):
    """The storage options of an empty bucket, `lab`."""
    options = {"key": "tests", "secret": SECRET, "endpoint_url": s3_server}
    (system := s3fs.S3FileSystem(**options)).mkdir("lab")
    yield options
    system.invalidate_cache()
    system.rm("lab", recursive=True)


@pytest.fixture
def web(tmp_path):
    """It serves `tmp_path`, and fails the first `n_failures` requests for each file."""

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            server.asked[self.path] += 1
            self.send_error(503) if server.asked[self.path] <= server.n_failures else super().do_GET()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.asked, server.n_failures, server.url = Counter(), 0, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_s3_gives_the_local_tables_on_a_cluster(s3, tmp_path, on_cluster):
    bed, genes, sheet = write_study(tmp_path)
    cpcscreen.import_dataset(bed, "s3://lab/g.zarr", samples=genes, storage_options=s3)
    cpcscreen.import_dataset(genes, "s3://lab/g.zarr2/", samples=sheet, storage_options=s3)
    assert cpcscreen.inspect("s3://lab/g.zarr", storage_options=s3)["n_features"] == 400
    found = on_cluster(cpcscreen.screen, "s3://lab/g.zarr", "g1", storage_options=s3, block_size=100)
    pd.testing.assert_frame_equal(found.table, cpcscreen.screen(bed, "g1", samples=genes).table)
    found = on_cluster(cpcscreen.pairs, "s3://lab/g.zarr", "s3://lab/g.zarr2", "*", storage_options=s3)
    pd.testing.assert_frame_equal(found.table, cpcscreen.pairs(bed, genes, "*", samples=sheet).table)
    found.save(tmp_path / "pairs.zarr")
    assert SECRET not in (tmp_path / "pairs.zarr/zarr.json").read_text()
    found = on_cluster(cpcscreen.pca, "s3://lab/g.zarr2", storage_options=s3)
    pd.testing.assert_frame_equal(found.scores, cpcscreen.pca(genes, samples=sheet).scores)


def test_the_commands_take_a_url(s3, study_paths):
    flags = "--storage-options", json.dumps(s3)
    done = run_cli("import", study_paths[0], "--samples", study_paths[1], "--out", "s3://lab/a.zarr", *flags)
    assert done.returncode == 0, done.stderr
    assert read_tsv(run_cli("screen", "s3://lab/a.zarr", "--response", "y", *flags).stdout).equals(
        read_tsv(run_cli("screen", study_paths[0], "--samples", study_paths[1], "--response", "y").stdout)
    )
    with pytest.raises(InputError, match="already exists"):
        cpcscreen.import_dataset(study_paths[0], "s3://lab/a.zarr", storage_options=s3)


def test_a_half_written_store_never_opens_and_is_removed(s3, study_paths, monkeypatch):
    def fail_at_the_end(system, path, content, **mode):
        if path == "lab/[a].zarr/zarr.json":
            assert system.exists("lab/[a].zarr/matrix/c/0/0")
            with pytest.raises(InputError, match="not found, or is not whole"):
                cpcscreen.inspect("s3://lab/[a].zarr", storage_options=s3)
            raise OSError(f"no room for {SECRET}")
        write(path, content, **mode)

    cpcscreen.import_dataset(study_paths[0], "s3://lab/a.zarr", storage_options=s3)
    (system := s3fs.S3FileSystem(**s3)).invalidate_cache()
    write, before = system.pipe_file, system.find("lab")
    monkeypatch.setattr(remote.Remote, "_opened", lambda self: (system, self.url.removeprefix("s3://")))
    monkeypatch.setattr(system, "pipe_file", partial(fail_at_the_end, system))
    with pytest.raises(InputError, match=r"cannot be reached \(no room for \.\.\.\)"):
        cpcscreen.import_dataset(study_paths[0], "s3://lab/[a].zarr", storage_options=s3)
    assert system.find("lab") == before


def test_an_import_claims_its_url_before_it_begins(s3, study_paths, tmp_path):
    cpcscreen.import_dataset(study_paths[0], tmp_path / "first.zarr")
    with remote.Remote("s3://lab/a.zarr", s3).staged(tmp_path / "first.zarr"):
        for _ in range(2):
            with pytest.raises(InputError, match="is being written"):
                cpcscreen.import_dataset(np.eye(9), "s3://lab/a.zarr", storage_options=s3)
    assert cpcscreen.inspect("s3://lab/a.zarr", storage_options=s3) == cpcscreen.inspect(tmp_path / "first.zarr")
    with pytest.raises(InputError, match="a bucket that exists"):
        cpcscreen.import_dataset(tmp_path / "absent.tsv", "s3://typo/a.zarr", storage_options=s3)


@pytest.mark.parametrize(("kind", "chunk"), [(np.asarray, "matrix/c/0/0"), (sparse.csr_matrix, "entry-value/c/0")])
def test_http_outlasts_a_passing_failure_and_misses_a_lost_chunk(web, tmp_path, kind, chunk):
    rng = np.random.default_rng(0)
    values, y = rng.poisson(0.3, (80, 30)) * 1.0, rng.normal(size=80)
    anndata.AnnData(kind(values)).write_h5ad(tmp_path / "a.h5ad")
    cpcscreen.import_dataset(tmp_path / "a.h5ad", tmp_path / "a.zarr")
    web.n_failures, url = 2, f"{web.url}/a.zarr"
    pd.testing.assert_frame_equal(cpcscreen.screen(url, y).table, cpcscreen.screen(tmp_path / "a.zarr", y).table)
    (tmp_path / "a.zarr" / chunk).unlink()
    with pytest.raises(InputError, match=f"is damaged.*{chunk} is missing"):
        cpcscreen.screen(url, y)
    web.n_failures = 10**6
    with pytest.raises(InputError, match=r"cannot be reached \(503") as caught:
        cpcscreen.screen(url, y, storage_options={"params": {"signature": f"{SECRET}+=="}})
    assert SECRET not in str(caught.value)


def test_what_cannot_work_is_named(web, study_paths, tmp_path):
    for call, says in (
        (partial(cpcscreen.import_dataset, study_paths[0], f"{web.url}/a.zarr"), "HTTP can only be read"),
        (partial(cpcscreen.import_dataset, f"{web.url}/matrix.tsv", tmp_path / "a.zarr"), "download the file first"),
        (partial(cpcscreen.screen, f"{web.url}/matrix.tsv", "y"), "must be that of a store"),
        (partial(cpcscreen.screen, f"{web.url}/a.zarr?token=1", "y"), "no password and no query"),
        (partial(cpcscreen.screen, study_paths[0], "y", storage_options={"anon": True}), "there is none here"),
        (partial(cpcscreen.screen, study_paths[0], "y", samples=f"{web.url}/s.tsv"), "'s.tsv' must be a local path"),
        (partial(cpcscreen.screen, study_paths[0], "y", out=f"{web.url}/r.zarr"), "'r.zarr' must be a local path"),
        (partial(cpcscreen.screen, "nothing://a.zarr", "y"), "Protocol not known"),
    ):
        with pytest.raises(InputError, match=says):
            call()


def test_a_missing_driver_is_named(s3, tmp_path):
    (tmp_path / "s3fs.py").write_text("raise ImportError")
    flags = "--storage-options", json.dumps(s3)
    done = run_cli("inspect", "s3://lab/a.zarr", *flags, env={"PYTHONPATH": str(tmp_path)})
    assert "pip install 'cpcscreen[s3]'" in done.stderr


def test_a_server_fetches_no_url(server, web, study_paths, tmp_path):
    cpcscreen.import_dataset(study_paths[0], tmp_path / "a.zarr")
    assert server.admin.post("/datasets/import", json={"matrix": f"{web.url}/a.zarr"}).status_code in (403, 422)
    assert not web.asked
