"""Running the server until it is told to stop."""

import os
import signal
import socket
import sys
from contextlib import suppress

import uvicorn

from cpcscreen.service.api.app import create_app
from cpcscreen.service.api.signing_in import Proxy
from cpcscreen.service.backend import Backend
from cpcscreen.service.logs import logger, start_logging
from cpcscreen.service.records.actors import at_the_command_line
from cpcscreen.service.records.data_folder import DataFolder
from cpcscreen.service.settings import Settings
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.read_options import Limits


def serve(settings: Settings) -> None:
    Limits.from_environment()  # so that a bad setting shows now, not at the first upload
    # Taken out of the environment, which every other process inherits.
    admin_token = os.environ.pop("CPCSCREEN_ADMIN_TOKEN", "").strip()
    proxy = Proxy.of(settings, os.environ.pop("CPCSCREEN_PROXY_SECRET", "").strip())
    folder = DataFolder(settings.data_dir)
    start_logging()
    folder.create()
    os.environ["PYTHONSAFEPATH"] = "1"  # or they would import from the current folder
    # Processes are ended by a kill, and Python's tracker would complain as it tidies up after them.
    quiet = "ignore::UserWarning:multiprocessing.resource_tracker"
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, [os.environ.get("PYTHONWARNINGS"), quiet]))
    # A request hands over the GIL many times, and would wait 5 ms for it behind another thread each time.
    sys.setswitchinterval(0.0005)
    with folder.locked(), _listen(settings) as listener:
        backend = Backend(settings, folder)
        _set_up_admin(backend, admin_token)
        backend.processes.start([create_app.__module__, "distributed", "scipy.special"])
        backend.start()
        try:
            config = uvicorn.Config(
                create_app(backend, proxy), root_path=settings.root_path, log_config=None, access_log=False,
                server_header=False, timeout_graceful_shutdown=10,
            )  # fmt: skip
            host = f"[{settings.host}]" if ":" in settings.host else settings.host
            _announce(f"Serving on http://{host}:{listener.getsockname()[1]}")
            # Uvicorn raises the signal again once it has stopped, which would skip our own shutdown.
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                uvicorn.Server(config).run([listener])
        finally:
            backend.stop()


def _announce(line: str) -> None:
    """In one write, so that no line of the log lands before its end."""
    print(f"{line}\n", end="", flush=True)


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}. Choose another --port or --host."
        ) from None
    # Connections inherit this. Without it, each small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _set_up_admin(backend: Backend, given: str) -> None:
    if made := backend.users.ensure_admin(at_the_command_line(), given):
        _announce(f"Admin token, shown only this once: {made}")
    elif given and not backend.users.tokens.is_live(given):
        logger.warning("CPCSCREEN_ADMIN_TOKEN holds a token that was revoked. Give it a new value.")
    elif given and len(given) < 20:
        logger.warning("CPCSCREEN_ADMIN_TOKEN is short enough to be guessed. Use 20 random characters or more.")
