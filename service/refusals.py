"""Refusals, which reach clients as RFC 9457 problem documents."""

from http import HTTPStatus


class RefusedError(Exception):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status, self.detail = status, detail


FULL_DISK = "The server's disk is full. Nothing else was harmed. Try again when there is room."


def problem(status: int, detail: str) -> dict[str, object]:
    return {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
