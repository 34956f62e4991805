"""Logs as one JSON object a line, so that users' text can never pass for another line."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime

logger = logging.getLogger("cpcscreen.service")

# The request, job or dataset that the current code works for.
log_context: ContextVar[dict[str, str]] = ContextVar("log_context")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **log_context.get({}),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def log(message: str, **fields: object) -> None:
    logger.info(message, extra={"fields": fields})


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logger.setLevel(logging.INFO)
    dask = logging.getLogger("distributed")
    dask.handlers, dask.propagate = [], True
    dask.setLevel(logging.WARNING)
    logging.captureWarnings(True)
