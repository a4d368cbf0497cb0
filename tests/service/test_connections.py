"""Clients that offer HTTP/2, send too much or too slowly, or do not read."""

import json
import socket
from contextlib import ExitStack

import httpx
import pytest

from asian_pricer.io.results.formats import FORMATS
from tests.support import desks
from tests.support.controlled import Service
from tests.support.harness import wait_until
from tests.support.trades import price, trade


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"max_upload_seconds": 4, "max_held_bytes": 2**24, "max_body_bytes": 2**24}
    with Service(tmp_path_factory.mktemp("strict"), **limits) as running:
        yield running


@pytest.fixture(scope="module")
def large_job(strict):
    """Its result has about 12 MB, which is more than a socket holds."""
    book = desks.months(1000)
    book["trades"] = [entry | {"tags": {f"t{n}": "x" * 190 for n in range(60)}} for entry in book["trades"]]
    job = strict.wait_for(strict.post(book, "/v1/jobs")["id"])
    assert job["result"]["totals"]["priced"] == 1000
    return job["id"]


def connect(service, text):
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.settimeout(60)
    connection.connect(("127.0.0.1", service.port))
    connection.sendall(text.encode())
    return connection


def test_an_offer_of_http2_keeps_its_body(strict):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABkAAQCAAAAAAIAAAAA"}
    with httpx.Client(base_url=strict.url, timeout=120, trust_env=False) as one_connection:
        for headers in ({}, offer, {}):
            assert one_connection.post("/v1/price", json=trade(), headers=headers).json()["price"] == price()


EARLIER = pytest.mark.parametrize("earlier", ["", "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"])


@EARLIER
def test_endless_headers_are_cut_off(strict, earlier):
    with connect(strict, earlier + "GET /healthz HTTP/1.1\r\n") as connection, pytest.raises(ConnectionError):
        connection.sendall(b"X: " + b"x" * 2**26)


@EARLIER
def test_slow_headers_are_cut_off(strict, earlier):
    def drip():
        for _ in range(200):
            connection.sendall(b"x")
            strict.advance(0.1)

    with connect(strict, earlier + "GET /healthz HTTP/1.1\r\nX: ") as connection, pytest.raises(ConnectionError):
        drip()


def test_slow_readers_hold_no_copy_of_a_result_and_are_cut_off(strict, large_job):
    before = strict.process.memory_info().rss
    with ExitStack() as stack:
        readers = [
            stack.enter_context(connect(strict, f"GET /v1/jobs/{large_job}{route} HTTP/1.1\r\nHost: localhost\r\n\r\n"))
            for route in ("", "/events") * 8
        ]
        assert {reader.recv(12) for reader in readers} == {b"HTTP/1.1 200"}
        assert json.loads(strict.http.get(f"/v1/jobs/{large_job}/events").text[6:]) == strict.job(large_job)
        assert strict.process.memory_info().rss - before < 16 * 6 * 2**20
        ports = {reader.getsockname()[1] for reader in readers}
        # Replies are sent by turns, so each reader's socket has filled while those two whole results were read.
        strict.advance(30)
        wait_until(lambda: not any(c.raddr and c.raddr.port in ports for c in strict.process.net_connections()))


def test_unread_downloads_count_against_the_bytes_held(strict, large_job):
    accept = FORMATS["csv"].media_type
    with connect(strict, f"GET /v1/jobs/{large_job} HTTP/1.1\r\nHost: localhost\r\nAccept: {accept}\r\n\r\n") as slow:
        assert slow.recv(12) == b"HTTP/1.1 200"
        assert strict.http.get(f"/v1/jobs/{large_job}", headers={"Accept": accept}).status_code == 429
    wait_until(lambda: strict.http.get(f"/v1/jobs/{large_job}", headers={"Accept": accept}).status_code == 200)
