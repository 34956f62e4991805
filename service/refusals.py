"""Refusals, which reach clients as RFC 9457 problem documents."""

from http import HTTPStatus


class RefusedError(Exception):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail

    def __str__(self) -> str:
        return self.detail


FULL_DISK = "The server's disk is full, or its quota is used up. Nothing else was harmed. Try again when there is room."
REUSED_KEY = "This Idempotency-Key was used for another request. Use a new key."


def problem(status: int, detail: str) -> dict[str, object]:
    return {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
