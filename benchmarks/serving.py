"""The service under load, on loopback. Every loop is bounded by a count."""

import json
import selectors
import socket
import statistics
import sys
import time

from benchmarks.tables import milliseconds, table
from tests.support.harness import MARKET, OPTION, Service, best_seconds, plain, standard

CLOSED_FORMS = {
    "`black_scholes`": {"option": {"type": "call", "payoff": "vanilla", "strike": 100, "expiry": 1}, "market": MARKET},
    "`kemna_vorst`": {"option": OPTION | {"average": "geometric", "fixings": {"count": 12}}, "market": MARKET},
    "`turnbull_wakeman`": standard(12, method={"name": "turnbull_wakeman"}),
    "`auto` on 12 fixings": standard(12),
}


def latencies(port, body, count, connections):
    """Keep-alive requests from bare sockets, so that the client costs little. Returns each one's time, and the rate."""
    content = json.dumps(body)
    request = f"POST /v1/price HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {len(content)}\r\n\r\n{content}".encode()
    times, sent, received, begun = [], {}, {}, time.perf_counter()
    with selectors.DefaultSelector() as selector:

        def send(connection):
            sent[connection], received[connection] = time.perf_counter(), b""
            connection.sendall(request)

        for _ in range(connections):
            connection = socket.create_connection(("127.0.0.1", port))
            selector.register(connection, selectors.EVENT_READ)
            send(connection)
        while len(times) < count:
            for key, _ in selector.select(10) or sys.exit("the service stopped answering"):
                received[key.fileobj] += key.fileobj.recv(65536) or sys.exit("the service closed a connection")
                if received[key.fileobj].endswith(b"}"):
                    assert received[key.fileobj].startswith(b"HTTP/1.1 200"), received[key.fileobj]
                    times.append(time.perf_counter() - sent[key.fileobj])
                    send(key.fileobj)
        for connection in sent:
            connection.close()
    return times, count / (time.perf_counter() - begun)


def _rate(service, body):
    return max(latencies(service.port, body, 4000, 8)[1] for _ in range(3))


def _p99(service, body):
    return milliseconds(statistics.quantiles(latencies(service.port, body, 3000, 1)[0], n=100)[-1])


def serving(folder):
    first = next(iter(CLOSED_FORMS.values()))
    with Service(
        folder, command=[sys.executable, "-m", "uvicorn", "benchmarks.empty_app:app", "--no-access-log"]
    ) as empty:
        base = _rate(empty, first)
    rows = [["An empty FastAPI route, with no log", f"{base:,.0f} a second"]]
    with Service(folder) as service:
        for name, body in CLOSED_FORMS.items():
            rate = _rate(service, body)
            rows.append([f"{name}, with its log line and metrics", f"{rate:,.0f} a second, {rate / base:.2f} of that"])
        before = service.process.memory_info().rss
        latencies(service.port, first, 100_000, 8)
        sizes = (f"{size / 2**20:.1f} MB" for size in (before, service.process.memory_info().rss))
        rows.append(["Resident memory before and after 100,000 more requests", ", then ".join(sizes)])
        rows.append(["p99 of a closed form, idle", _p99(service, first)])
        job = service.post(standard(method=plain(10**10)), "/v1/jobs")["id"]
        service.wait_for(job, progress=1e-4)
        rows.append(["p99 of a closed form while a job takes every core", _p99(service, first)])
        service.http.delete(f"/v1/jobs/{job}")
    with Service(folder, max_sync_seconds=600) as service:
        body = standard(method=plain(4 * 10**7))

        def as_job():
            with service.http.stream("GET", f"/v1/jobs/{service.post(body, '/v1/jobs')['id']}/events") as events:
                return json.loads([line for line in events.iter_lines() if line][-1].removeprefix("data: "))["result"]

        (direct, reply), (queued, result) = best_seconds(lambda: service.post(body), 2), best_seconds(as_job, 2)
        assert reply["price"] == result["price"]
        rows.append(
            [
                "40 million paths as a job, against directly",
                f"{queued:.2f} s against {direct:.2f} s, {queued / direct - 1:+.1%}",
            ]
        )
    return table(["What", "Measured"], rows)
