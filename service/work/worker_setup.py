"""Preloaded by the workers of the server's own cluster."""

import os

from cpcscreen.service.logs import start_logging


def dask_setup(worker: object) -> None:
    start_logging()
    if hasattr(os, "nice"):
        os.nice(10)  # they share the machine with the server, whose users are waiting
