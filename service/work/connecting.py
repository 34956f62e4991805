"""Reaching a Dask scheduler, from the server or from a job's process."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from cpcscreen.engine.cluster_map import ClusterLostError

TIMEOUT_SECONDS = 10


class Address(NamedTuple):
    scheduler: str
    # Of the server's own cluster. Another's TLS settings come from Dask's configuration.
    security: Any = None

    def connect(self) -> Any:
        from distributed import Client

        # Our own workers can be reached for sure, and their answers then need not pass through the scheduler.
        is_own = self.security is not None
        return Client(
            self.scheduler,
            security=self.security,
            timeout=TIMEOUT_SECONDS,
            set_as_default=False,
            direct_to_workers=is_own,
        )


_kept: dict[str, Any] = {}


@contextmanager
def kept_client(address: Address) -> Iterator[Any]:
    """A process keeps its connection from one job to the next, because making it takes as long as a small job."""
    if address.scheduler not in _kept:
        _forget_client()
        try:
            _kept[address.scheduler] = address.connect()
        except OSError as error:
            raise ClusterLostError(f"The Dask scheduler cannot be reached ({error}).") from None
    try:
        yield _kept[address.scheduler]
    except ClusterLostError:
        _forget_client()
        raise


def _forget_client() -> None:
    while _kept:
        disconnect(_kept.popitem()[1])


def disconnect(client: Any) -> None:
    if client is not None:
        with suppress(Exception):
            client.close(timeout=2)


def new_key() -> tuple[str, str]:
    """A certificate that signs itself, and its key, as PEM. Dask's own temporary one runs out after a year."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "cpcscreen")])
    # RFC 5280's date for "no end". The early start allows for a clock that is set back.
    first, last = datetime(2000, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
    builder = builder.not_valid_before(first).not_valid_after(last)
    certificate = builder.sign(key, hashes.SHA256()).public_bytes(pem).decode()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode()
    return certificate, secret


def new_security() -> Any:
    """With a key that lives in memory, for as long as the server does."""
    from distributed import Security

    certificate, secret = new_key()
    parts = {"cert": certificate, "key": secret}
    roles = {f"tls_{role}_{part}": parts[part] for role in ("client", "scheduler", "worker") for part in parts}
    return Security(require_encryption=True, tls_ca_file=certificate, **roles)
