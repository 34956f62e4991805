import os

import pytest
from pandas.testing import assert_frame_equal

import cpcscreen
from tests.servers import free_port, run_cli


@pytest.fixture
def client(server):
    with cpcscreen.Client(server.url, server.new_user().token) as connected:
        yield connected


def test_a_remote_result_is_the_local_one(client, study_paths, capsys):
    matrix, samples = study_paths
    job = {"response": ["y", "g3"], "covariates": "age", "tau": [0.3, 0.6], "fdr": 0.2}
    remote, local = (
        client.screen(client.upload(matrix, samples), **job),
        cpcscreen.screen(matrix, samples=samples, **job),
    )
    assert_frame_equal(remote.table, local.table, check_exact=True)
    for name in ("options", "samples", "warnings", "dataset_checksum", "sheet_checksum", "selected"):
        assert getattr(remote, name) == getattr(local, name)
    assert "%|" in capsys.readouterr().err


def test_errors_are_clear_exceptions(client, server, study_paths):
    dataset = client.upload(*study_paths)
    with pytest.raises(cpcscreen.InputError, match="Nearest names: 'age'"):
        client.submit(dataset, "Age")
    with pytest.raises(cpcscreen.InputError, match="No sample id of the matrix"):
        client.upload(study_paths[0], study_paths[0], id_column="s0", orientation="features-in-rows")
    with pytest.raises(cpcscreen.ServerError, match="no job 'absent'") as refused:
        client.wait("absent")
    assert refused.value.status == 404
    with pytest.raises(cpcscreen.ServerError, match="not valid"):
        cpcscreen.Client(server.url, "wrong").datasets()
    with pytest.raises(cpcscreen.ServerError, match="could not be reached"):
        cpcscreen.Client(f"http://127.0.0.1:{free_port()}", "any").jobs()
    job = client.submit(dataset, "y", method="cpc-joint", tau=[k / 20 for k in range(1, 20)])
    with pytest.raises(TimeoutError):
        client.wait(job, timeout=0)
    client.cancel(job)
    with pytest.raises(cpcscreen.ServerError, match="was cancelled"):
        client.wait(job)
    client.delete_dataset(dataset)
    assert [one["id"] for one in client.datasets() if one["owner"] == client.jobs()[0]["owner"]] == []


def test_the_command_line_does_the_same_with_server(server, study_paths):
    job, environment = (
        ["--response", "y", "--covariates", "age"],
        os.environ | {"CPCSCREEN_TOKEN": server.new_user().token},
    )
    files = [study_paths[0], "--samples", study_paths[1]]
    uploaded = run_cli("screen", *files, *job, "--server", server.url, env=environment)
    again = run_cli("screen", uploaded.stderr.split("dataset ")[1][:16], *job, "--server", server.url, env=environment)
    assert uploaded.stdout == again.stdout == run_cli("screen", *files, *job).stdout != ""
    assert "set CPCSCREEN_TOKEN" in run_cli("screen", *files, *job, "--server", server.url).stderr
