"""Who may call: the holder of an API key; or, with no keys, anyone but a web page from elsewhere."""

import hashlib
import hmac
import ipaddress
import logging
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from asian_pricer.core.messages import Message
from service.http_error import HttpError
from service.settings import CannotStartError, Settings, is_loopback, name_and_key

_log = logging.getLogger(__name__)


def check_exposure(settings: Settings) -> None:
    if is_loopback(settings.host) or settings.api_keys or settings.named_api_keys:
        return
    if not settings.no_auth:
        raise CannotStartError(
            f"listening on {settings.host} is open to the network; set ASIAN_PRICER_API_KEYS, or pass --no-auth"
        )
    _log.warning("no API key is set, so anyone who can reach %s:%d may use the service", settings.host, settings.port)


class Caller(NamedTuple):
    owner: str  # whose jobs it sees
    name: str  # for the log


_ANYONE = Caller("", "")


class Access:
    def __init__(self, settings: Settings) -> None:
        named = {key: name for name, key in map(name_and_key, settings.named_api_keys)}
        keys = [*named, *(key.get_secret_value() for key in settings.api_keys)]
        # An unnamed key's jobs have its hash for their owner. That goes to disk, so it is slow to guess from.
        hashes = {
            key: hashlib.pbkdf2_hmac("sha256", key.encode(), b"asian-pricer job owner", 100_000).hex() for key in keys
        }
        # By the owner of the jobs that a key began before it had a name: their owner now.
        self.heirs = {hashes[key]: f"name:{name}" for key, name in named.items()}
        self._owners = [
            (
                hashlib.sha256(key.encode()).digest(),
                Caller(self.heirs.get(hashe, hashe), named.get(key, f"key-{hashe[:8]}")),
            )
            for key, hashe in hashes.items()
        ]
        self._hosts = frozenset(host.lower() for host in (*settings.allowed_hosts, settings.host))

    def caller(self, headers: Mapping[bytes, bytes]) -> Caller:
        """Identify the caller, or raise HttpError if they may not call at all."""
        if not self._owners:
            self._check_origin(headers)
            return _ANYONE
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        offered = hashlib.sha256(key.strip()).digest()
        # Digests have one length, and every one is compared, so the time tells nothing of any key.
        matches = [owner for digest, owner in self._owners if hmac.compare_digest(digest, offered)]
        if not matches or scheme.lower() != b"bearer":
            raise HttpError(
                401,
                Message("unauthorised", "send a valid API key as Authorization: Bearer KEY"),
                {"WWW-Authenticate": "Bearer"},
            )
        return matches[0]

    def _check_origin(self, headers: Mapping[bytes, bytes]) -> None:
        host, origin = headers.get(b"host", b"").lower(), headers.get(b"origin")
        foreign = origin is not None and origin.lower().partition(b"://")[2] != host
        if foreign or headers.get(b"sec-fetch-site", b"none") not in (b"none", b"same-origin"):
            raise HttpError(
                403,
                Message(
                    "forbidden",
                    "a page on another origin may not use this service; call it from its own pages or a program",
                ),
            )
        if not _is_own_name(host[:300], self._hosts):
            raise HttpError(
                403,
                Message(
                    "forbidden", "this host name is not allowed; add it to ASIAN_PRICER_ALLOWED_HOSTS, or set API keys"
                ),
            )


@lru_cache(maxsize=64)
def _is_own_name(host: bytes, allowed: frozenset[str]) -> bool:
    """Return whether a request's Host is one that no other site can have.

    A site can point its own domain at this machine and so become its origin. It cannot do that with an address or a
    name without a dot.
    """
    text = host.decode("latin-1")
    name = text[1:].partition("]")[0] if text.startswith("[") else text.partition(":")[0]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return "." not in name or name.endswith(".localhost") or name in allowed
    return True
