"""The manual's trial method, added to a copy of the package as the manual says."""

import shutil

import numpy as np
import pytest
import xarray
from playwright.sync_api import expect
from scipy import stats

from tests.browser import sign_in
from tests.servers import Server, read_tsv, run_cli
from tests.shared_data import ROOT
from tests.test_manual import examples


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    shutil.copytree(ROOT / "cpcscreen", root := folder / "cpcscreen")
    for part in ("engine", "service", "storage"):
        shutil.copytree(ROOT / part, root / part)
    stages, declaration = examples("docs/architecture.md", "python")
    (root / "engine/methods/shrunk.py").write_text(stages)
    table = root / "engine/planning/methods.py"
    table.write_text(table.read_text().replace("_DECLARED = (\n", f"_DECLARED = (\n{declaration.strip()},\n"))
    return folder


@pytest.fixture(scope="module")
def server(package):
    with Server(package, "--workers", "1", environment={"PYTHONPATH": str(package)}) as started:
        yield started


def shrunk_taus(matrix, y):
    taus, n = matrix.apply(lambda x: stats.kendalltau(x, y).statistic), len(y)
    return taus * (1 - 2 * (2 * n + 5) / (9 * n * (n - 1)) / np.mean(taus**2))


def test_its_column_is_in_the_table_and_the_store(package, study, study_paths, tmp_path):
    flags = ["--samples", study_paths[1], "--response", "y", "--method", "shrunk", "--block-size", 7]
    saving = ["--out", tmp_path / "result.zarr", "--out", tmp_path / "report.html"]
    done = run_cli("screen", study_paths[0], *flags, *saving, cwd=package)
    assert done.returncode == 0, done.stderr
    table = read_tsv(run_cli("select", tmp_path / "result.zarr", "--fdr", 0.05, cwd=package).stdout)
    expected = shrunk_taus(study[0], study[1]["y"])[table["feature"]]
    np.testing.assert_allclose(table["shrunk_rho"], expected, atol=1e-12)
    np.testing.assert_allclose(xarray.open_zarr(tmp_path / "result.zarr")["shrunk_rho"][0], expected, atol=1e-12)
    assert "<th>shrunk_rho</th>" in (tmp_path / "report.html").read_text()


def test_its_column_is_in_the_page(server, page, study, study_paths):
    job = server.admin.screen(server.admin.upload(*study_paths), response="y", method="shrunk")
    sign_in(page, server.url, server.admin.token)
    page.goto(f"{server.url}/#/jobs/{job}")
    table, expected = page.get_by_label("Ranked features"), shrunk_taus(study[0], study[1]["y"])
    table.get_by_role("button", name="Shrunk").click()
    expect(table.locator("tbody tr").first).to_contain_text(expected.idxmin())
    shown = table.locator("tbody tr").first.locator("td").nth(2).inner_text().replace("\N{MINUS SIGN}", "-")
    assert float(shown) == pytest.approx(expected.min(), rel=0.05)
