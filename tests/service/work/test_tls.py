"""A cluster set up as docs/server.md says for other machines."""

import re
import subprocess

from tests.servers import DaskProcesses, Server
from tests.shared_data import ROOT


def test_a_job_runs_over_tls(tmp_path, study_paths, server):
    script = re.search(r"```sh\n(openssl req.*?)```", (ROOT / "docs/server.md").read_text(), re.DOTALL)[1]
    shown = subprocess.run(["bash", "-ec", script + "env"], cwd=tmp_path, capture_output=True, text=True, check=True)
    settings = dict(line.split("=", 1) for line in shown.stdout.splitlines() if line.startswith("DASK_"))
    with DaskProcesses(tmp_path, "tls", settings) as dask:
        dask.scheduler()
        dask.worker()
        with Server(tmp_path, "--scheduler", dask.address, environment=settings) as secure:
            tables = [
                one.admin.tsv(one.admin.screen(one.admin.upload(*study_paths), response="y"))
                for one in (secure, server)
            ]
    assert tables[0] == tables[1]
    assert '"scheduler": "tls://127.0.0.1' in secure.log.read_text()
