"""Signing in through the manual's nginx, with a stand-in for the institute's service."""

import re
import shutil
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from playwright.sync_api import expect

from tests.browser import press
from tests.servers import ADMIN_TOKEN, Process, Server, free_port, run_cli, wait_until
from tests.shared_data import ROOT, require

MANUAL = (ROOT / "docs/users.md").read_text()
SETTINGS = dict(line.split("=") for line in re.search(r"```ini\n(.*?)```", MANUAL, re.DOTALL)[1].splitlines())
NGINX = """daemon off; pid nginx.pid; error_log stderr; events {{}}
http {{ access_log off; {folders} {site} }}"""


class Institute(BaseHTTPRequestHandler):
    """Takes its cookie for the user's name. Its other pages stand for another site."""

    def do_GET(self):
        name = self.headers.get("Cookie", "").removeprefix("name=")
        self.send_response(200 if name or self.path != "/oauth2/auth" else 401)
        self.send_header("X-Auth-Request-User", name)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(b"The institute")

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    require(nginx := shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin"), "nginx is not installed")
    folder, port = tmp_path_factory.mktemp("proxy"), free_port()
    key = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=screen -keyout screen.key -out screen.crt"
    subprocess.run(key.split(), cwd=folder, check=True, capture_output=True)
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Institute) as institute,
        Server(folder, "--workers", "1", environment=SETTINGS) as started,
    ):
        threading.Thread(target=institute.serve_forever, daemon=True).start()
        started.proxy, started.elsewhere = f"https://127.0.0.1:{port}", f"http://127.0.0.1:{institute.server_port}"
        site = re.search(r"```nginx\n(.*?)```", MANUAL, re.DOTALL)[1]
        site = site.replace("listen 443", f"listen 127.0.0.1:{port}").replace("/etc/ssl", str(folder))
        site = site.replace("http://127.0.0.1:8000", started.url).replace("http://127.0.0.1:4180", started.elsewhere)
        folders = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (folder / "nginx.conf").write_text(NGINX.format(folders=folders, site=site))
        with Process([nginx, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], folder / "nginx.log") as proxy:

            def answers():
                assert proxy.popen.poll() is None, proxy.log.read_text()
                with suppress(httpx.TransportError):
                    return visitor(started).get("/me")

            wait_until(answers)
            yield started
        institute.shutdown()


def visitor(server, name=None, **headers):
    headers |= {"Cookie": f"name={name}"} if name else {}
    return httpx.Client(base_url=f"{server.proxy}/api/v1", headers=headers, verify=False, trust_env=False, timeout=120)


def test_only_the_proxy_can_name_a_user(server):
    ana, boss = server.new_user().name, server.new_user(admin=True).name
    claim = {"X-Remote-User": boss}
    assert visitor(server, ana.upper(), **claim).get("/me").json()["name"] == ana
    assert visitor(server, **claim).get("/me").text == "The institute"
    assert visitor(server, Authorization=f"Bearer {ADMIN_TOKEN}").get("/me").json()["name"] == "admin"
    # A token skips the institute's check, so with a bad one the name must count for nothing.
    for token in ("Bearer wrong", "bearer  ,"):
        assert boss not in visitor(server, Authorization=token, **claim).get("/me").text
    for secret in ({}, {"X-Proxy-Secret": ""}, {"X-Proxy-Secret": b"wrong \xe9"}):
        assert httpx.get(f"{server.url}/api/v1/me", headers=claim | secret, trust_env=False).status_code == 401
    assert SETTINGS["CPCSCREEN_PROXY_SECRET"] not in server.log.read_text()


def test_strangers_the_revoked_and_the_name_admin_are_refused(server):
    gone = server.new_user().name
    server.admin.post(f"/users/{gone}/revoke")
    for name, why in (("stranger", "Ask an admin"), (gone, "revoked"), ("Admin", "token only"), ("a/b", "cannot be")):
        answer = visitor(server, name).get("/me")
        assert (answer.status_code, why in answer.text) == (403, True)


def test_the_page_needs_no_token_and_another_site_can_change_nothing(server, browser, study_paths):
    user, context = server.new_user(), browser.new_context(ignore_https_errors=True)
    context.add_cookies([{"name": "name", "value": user.name, "url": server.proxy, "sameSite": "None"}])
    page, demo = context.new_page(), f"{server.proxy}/api/v1/datasets/demo"
    page.goto(server.elsewhere)
    with page.expect_response(demo) as forged:
        page.set_content(f'<form method="post" action="{demo}"><button>Win a prize</button></form>')
        press(page, "Win a prize")
    assert forged.value.status == 403
    assert visitor(server, user.name).post("/datasets/demo").status_code == 403  # as from an old browser
    assert user.get("/datasets").json()["total"] == 0
    page.goto(server.proxy)
    page.locator("input[name=matrix]").set_input_files(study_paths[0])
    press(page, "Upload")
    page.get_by_label("Share with the lab").check()
    expect(page.get_by_role("button", name="Sign out")).to_have_count(0)
    (entry,) = wait_until(lambda: server.admin.get(f"/audit?user={user.name}").json()["items"])
    assert (entry["action"], entry["via"]) == ("share", "proxy")
    context.close()


def test_it_is_off_without_both_settings_and_can_add_users(tmp_path):
    for name, value in SETTINGS.items():
        refused = run_cli("serve", "--data-dir", tmp_path / "data", "--port", "0", env={name: value})
        assert (refused.returncode, "--proxy-user-header" in refused.stderr) == (2, True)
    headers = {"X-Remote-User": "new@example.org", "X-Proxy-Secret": SETTINGS["CPCSCREEN_PROXY_SECRET"]}
    with Server(tmp_path, "--workers", "1", "--proxy-adds-users", environment=SETTINGS) as adding:
        me = httpx.get(f"{adding.url}/api/v1/me", headers=headers, trust_env=False).json()
    assert (me["name"], me["admin"]) == ("new@example.org", False)
