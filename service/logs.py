"""One JSON object a line, on standard error. JSON escapes whatever a user's text holds."""

import logging
import sys
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from pydantic_core import to_json

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


def write(level: int, message: str, fields: dict[str, Any]) -> None:
    """Write one line of the log, as JSON.

    Each request's line comes here directly: building a LogRecord takes as long as a closed form does.
    """
    if logging.root.isEnabledFor(level):
        line = {"time": datetime.now(UTC), "level": logging.getLevelName(level).lower(), "message": message, **fields}
        if identifier := request_id.get():
            line["request_id"] = identifier
        with suppress(OSError, ValueError):  # a log that cannot be written must not fail a price
            sys.stderr.write(to_json(line).decode() + "\n")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields = {"exception": logging.Formatter().formatException(record.exc_info)} if record.exc_info else {}
        write(record.levelno, record.getMessage().encode(errors="replace").decode(), fields)


def configure(level: str) -> None:
    logging.basicConfig(level=level.upper(), handlers=[_Handler()], force=True)
