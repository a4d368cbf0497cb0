"""Objects over a socket. Large content goes apart from its pickle, so that no copy of it holds Python's lock."""

import pickle
import socket
import struct
from typing import Any

_SIZE = struct.Struct("Q")


def pack(message: Any) -> list[Any]:
    """Pickle a message as frames, with its large buffers apart so that they are not copied."""
    apart: list[pickle.PickleBuffer] = []
    return [pickle.dumps(message, 5, buffer_callback=apart.append), *(buffer.raw() for buffer in apart)]


def send(connection: socket.socket, frames: list[Any]) -> None:
    connection.sendall(struct.pack(f"{len(frames) + 1}Q", len(frames), *map(len, frames)))
    for frame in frames:
        connection.sendall(frame)


def receive(connection: socket.socket) -> list[bytearray]:
    """Read the frames of one message."""
    (count,) = _SIZE.unpack(_receive_exactly(connection, _SIZE.size))
    return [
        _receive_exactly(connection, size)
        for (size,) in _SIZE.iter_unpack(_receive_exactly(connection, count * _SIZE.size))
    ]


def unpack(frames: list[bytearray]) -> Any:
    """Read a message from the frames that `pack` gave."""
    return pickle.loads(frames[0], buffers=frames[1:])


def has_ended(connection: socket.socket) -> bool:
    """Return whether the other end has closed."""
    try:
        return not connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
    except OSError as error:
        return not isinstance(error, BlockingIOError)


def _receive_exactly(connection: socket.socket, size: int) -> bytearray:
    rest = memoryview(data := bytearray(size))
    while rest:
        if not (count := connection.recv_into(rest)):
            raise EOFError
        rest = rest[count:]
    return data
