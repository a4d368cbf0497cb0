"""HTTP connections, with limits on clients that are slow to send their headers or to take their replies.

uvicorn has two parsers. httptools drops the body of a request that offers an upgrade to HTTP/2, and accepts headers of
any size. h11 does neither, but a quick price takes about 30% longer with it. So a connection starts on httptools, and
passes to h11 at its first request that is out of the ordinary.
"""

import asyncio
from typing import Any, ClassVar

from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.settings import Settings

MOST_HEADER_BYTES = 2**16
_READING_OVER_SENDING = 10  # a reply may be this much larger than a body
_LOOKS = 4  # within the shortest limit


class _TimeLimits(asyncio.Protocol):
    """Looks at a connection now and then, which costs a request nothing."""

    settings: ClassVar[Settings]
    cycle: Any  # uvicorn's record of the latest request
    transport: asyncio.Transport
    _watched: Any = None  # the request to which these times belong
    _unsent, _between_requests, _paused, _kept_waiting = 0, 0.0, 0.0, 0.0

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._look_later()

    def connection_lost(self, exc: Exception | None) -> None:
        self._next_look.cancel()
        super().connection_lost(exc)

    def resume_writing(self) -> None:
        self._paused = 0.0
        super().resume_writing()

    def _look_later(self) -> None:
        interval = self.settings.max_pause_seconds / _LOOKS
        self._next_look = asyncio.get_running_loop().call_later(interval, self._look, interval)

    def _look(self, interval: float) -> None:
        """Close a connection whose client has been too slow, and look again later."""
        if self.cycle is not self._watched:
            self._watched, self._between_requests, self._kept_waiting = self.cycle, 0.0, 0.0
        unsent, patience = self.transport.get_write_buffer_size(), self.settings.max_upload_seconds
        self._paused, self._unsent = (self._paused + interval if unsent >= self._unsent > 0 else 0.0), unsent
        if unsent:
            self._kept_waiting += interval
        elif self.cycle is None or self.cycle.response_complete:
            self._between_requests += interval
        if self._paused > patience or self._kept_waiting > _READING_OVER_SENDING * patience:
            self.transport.abort()
        elif self._between_requests > self.settings.max_pause_seconds:
            self.transport.close()
        self._look_later()


class _CarefulProtocol(_TimeLimits, H11Protocol):
    pass


class _QuickProtocol(_TimeLimits, HttpToolsProtocol):
    _is_mid_request, _header_bytes = False, 0

    def data_received(self, data: bytes) -> None:
        """Parse what has come, within the limit on the size of the headers."""
        if not self._is_mid_request and (self.cycle is None or self.cycle.response_complete):
            end = data.find(b"\r\n\r\n", 0, MOST_HEADER_BYTES)
            if end < 0 or b"upgrade" in data[:end].lower():
                return self._pass_to_h11(data)
        self._header_bytes += len(data)
        super().data_received(data)
        if self._header_bytes > MOST_HEADER_BYTES:  # of a pipelined request, or trailers
            self.transport.abort()
        return None

    def on_message_begin(self) -> None:
        self._is_mid_request = True
        super().on_message_begin()

    def on_body(self, body: bytes) -> None:
        self._header_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._is_mid_request, self._header_bytes = False, 0
        super().on_message_complete()

    def _pass_to_h11(self, data: bytes) -> None:
        """Hand the connection, with what has come so far, to the more careful parser."""
        self._next_look.cancel()
        self._unset_keepalive_if_required()
        self.connections.discard(self)
        careful = _CarefulProtocol(self.config, self.server_state, self.app_state)
        careful.connection_made(self.transport)
        self.transport.set_protocol(careful)
        careful.data_received(data)


def limited_protocol(settings: Settings) -> type[asyncio.Protocol]:
    """Return the HTTP protocol that holds clients to these settings' limits."""
    _TimeLimits.settings = settings
    return _QuickProtocol
