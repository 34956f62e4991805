"""The server where the system is set up otherwise than ours."""

import sys

import httpx

from tests.servers import Server

WITH_WRONG_TYPES = """
import mimetypes
from cpcscreen._cli import main

for suffix in (".js", ".css", ".html", ".svg"):
    mimetypes.add_type("text/plain", suffix)
main()
"""


def test_wrong_media_types_and_a_long_temporary_folder(tmp_path, study_paths):
    (long := tmp_path / ("t" * 120)).mkdir()
    command = [sys.executable, "-c", WITH_WRONG_TYPES, "serve", "--port", "0", "--workers", "1"]
    with Server(tmp_path, command=command, environment={"TMPDIR": str(long)}) as server:
        paths = {"": "text/html", "web/app.js": "text/javascript", "web/style.css": "text/css"}
        for path, media_type in paths.items():
            assert httpx.get(f"{server.url}/{path}", trust_env=False).headers["content-type"].startswith(media_type)
        job = server.admin.screen(server.admin.upload(*study_paths), response="y", covariates="age")
        assert server.admin.get(f"/jobs/{job}/results").json()["items"][0]["feature"] == "g0"
