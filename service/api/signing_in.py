"""Who a request is from: the holder of a token, or the user whom a trusted proxy names."""

import re
import secrets
from dataclasses import dataclass, field

from starlette.datastructures import Headers

from cpcscreen.service.records.actors import Actor
from cpcscreen.service.records.users import ADMIN, NAME_PATTERN, Users
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.settings import Settings
from cpcscreen.storage.errors import InputError, quoted

_SECRET_HEADER = "X-Proxy-Secret"
_SHORTEST_SECRET = 20


@dataclass(frozen=True)
class Proxy:
    user_header: str
    secret: str = field(repr=False)
    adds_users: bool

    @classmethod
    def of(cls, settings: Settings, secret: str) -> "Proxy | None":
        if settings.proxy_user_header is None:
            if secret or settings.proxy_adds_users:
                raise InputError(
                    "Signing in through a proxy needs --proxy-user-header, the header that names the user."
                )
            return None
        if len(secret) < _SHORTEST_SECRET:
            raise InputError(
                f"With --proxy-user-header, set CPCSCREEN_PROXY_SECRET to {_SHORTEST_SECRET} random characters or "
                f"more, which the proxy sends as {_SECRET_HEADER}. Otherwise anyone could claim any name."
            )
        return cls(settings.proxy_user_header, secret, settings.proxy_adds_users)


def sign_in(method: str, headers: Headers, users: Users, proxy: Proxy | None) -> Actor:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer" and token.strip():
        return users.tokens.authenticate(token.strip())
    if proxy is None or not any(names := headers.getlist(proxy.user_header)):
        raise RefusedError(401, "Send the header `Authorization: Bearer TOKEN`.")
    if not secrets.compare_digest(headers.get(_SECRET_HEADER, "").encode("latin-1"), proxy.secret.encode()):
        raise RefusedError(401, f"A user's name is taken only from the proxy, whose {_SECRET_HEADER} must be right.")
    _refuse_other_sites(method, headers)
    return _named(", ".join(names), users, proxy)


def _refuse_other_sites(method: str, headers: Headers) -> None:
    """A browser sends the proxy's cookie whichever site asks it to.

    Over HTTPS it says where a request comes from. Where it does not, a change needs a header that another site could
    add only with our leave, which we never give.
    """
    site, is_reading = headers.get("sec-fetch-site"), method in ("GET", "HEAD")
    if site not in (None, "same-origin", "none"):
        raise RefusedError(403, "This request came from another site's page.")
    if not (is_reading or site == "same-origin" or "x-requested-with" in headers):
        raise RefusedError(403, "Without a token, a change needs the header `X-Requested-With`, with any value.")


def _named(name: str, users: Users, proxy: Proxy) -> Actor:
    if not re.fullmatch(NAME_PATTERN, name):
        raise RefusedError(403, f"The proxy names you {quoted(name)}, which cannot be a user's name here.")
    if name.lower() == ADMIN:
        # The institute's account of that name need not be this server's admin.
        raise RefusedError(403, f"The user {quoted(ADMIN)} signs in with a token only.")
    if (user := users.find(name) or (users.admit(name) if proxy.adds_users else None)) is None:
        raise RefusedError(
            403, f"You are signed in as {quoted(name)}, who is not a user here. Ask an admin to add you."
        )
    if user.revoked_at:
        raise RefusedError(403, f"The access of {quoted(user.name)} was revoked.")
    return Actor(**user.model_dump(), via="proxy")
