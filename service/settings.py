"""The service's settings, each read from an ASIAN_PRICER_* environment variable."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, PositiveInt, SecretStr
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from asian_pricer.core.budget import Budget
from asian_pricer.core.cores import available_cores
from asian_pricer.core.errors import PricerError
from asian_pricer.core.fields import AnyCase
from asian_pricer.core.limits import limits


class CannotStartError(PricerError):
    """The message says which setting to change."""


def _split(value: Any) -> Any:
    return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value


def name_and_key(entry: SecretStr) -> tuple[str, str]:
    name, _, key = entry.get_secret_value().partition("=")
    return name.strip(), key.strip()


def _check_named(entries: list[SecretStr]) -> list[SecretStr]:
    pairs = {name_and_key(entry) for entry in entries}
    if not all(key and re.fullmatch(r"[\w.@-]{1,64}", name) for name, key in pairs):
        raise ValueError("give NAME=KEY pairs separated by commas, with letters, digits and . _ @ - in each name")
    if len({key for _, key in pairs}) < len(pairs):
        raise ValueError("two names have one key; give each its own")
    return entries


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share").expanduser() / "asian-pricer"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Settings(BaseSettings):
    """docs/operations.md describes each."""

    model_config = SettingsConfigDict(env_prefix="ASIAN_PRICER_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    data_dir: Path = Field(default_factory=_default_data_dir)
    threads: PositiveInt = Field(default_factory=available_cores)
    require_gpu: bool = False
    log_level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = "info"

    api_keys: Annotated[list[SecretStr], NoDecode, BeforeValidator(_split)] = []
    named_api_keys: Annotated[list[SecretStr], NoDecode, BeforeValidator(_split), AfterValidator(_check_named)] = []
    no_auth: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []

    max_body_bytes: PositiveInt = 32 * 2**20
    max_held_bytes: PositiveInt = 256 * 2**20
    max_upload_seconds: PositiveFloat = 60.0
    max_sync_seconds: PositiveFloat = 10.0
    max_sync_simulations: PositiveInt = 16
    max_intake_seconds: PositiveFloat = 60.0
    max_call_bytes: PositiveInt = Field(default_factory=lambda: max(2 * limits().max_grid_bytes, 2**30))

    workers: PositiveInt | None = None
    max_queue: PositiveInt = 256
    retention_days: PositiveFloat = 7.0
    chunk_deadline_seconds: PositiveFloat = 60.0
    chunk_attempts: PositiveInt = 4

    scheduler: str | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    @property
    def max_pause_seconds(self) -> float:
        """Return how long a client may take over its headers, or pause in its body."""
        return self.max_upload_seconds / 6

    @property
    def sync_budget(self) -> Budget:
        return Budget(self.max_sync_seconds, self.threads)
