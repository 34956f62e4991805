"""Schemathesis finds no request that gets a 500."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

from tests.servers import Server


def test_no_request_gets_a_server_error(tmp_path, study_paths):
    with Server(tmp_path, "--workers", "1", "--import-dirs", tmp_path / "inbox") as server:
        user = server.new_user(admin=True, max_disk=10**6, max_jobs=2)
        dataset = user.upload(*study_paths)
        job = user.screen(dataset, response="y", covariates="age")
        known = {"job_id": job, "dataset_id": dataset, "first": "g0", "second": "g1", "feature": "g2", "query.job": job}
        (tmp_path / "schemathesis.toml").write_text(
            "[parameters]\n" + "".join(f'"{name}" = "{value}"\n' for name, value in known.items())
        )
        # What would take away the job, the dataset or the token comes last.
        ending = "delete_|revoke_"
        for selection in ("--exclude-operation-id-regex", "--include-operation-id-regex"):
            assert user.get(f"/jobs/{job}/results").status_code == 200
            done = subprocess.run(
                [
                    Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", "--seed", "1",
                    "--checks", "not_a_server_error", "--phases", "fuzzing", "--max-examples", "15", selection, ending,
                    "--header", f"Authorization: Bearer {user.token}", "--generation-database", "none",
                    "--suppress-health-check", "all", "--request-timeout", "120",
                ],
                cwd=tmp_path, capture_output=True, text=True,
            )  # fmt: skip
            assert done.returncode == 0, done.stdout
    statuses = Counter(json.loads(line).get("status") for line in server.log.read_text().splitlines() if line[0] == "{")
    assert statuses[200] > 100
    assert statuses[422] > 100
    assert not statuses[500]
