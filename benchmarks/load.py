"""The service under its worst requests, on two cores, and at ten times the usual sizes. Every loop is bounded."""

import json
import re
import statistics
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from multiprocessing import get_context
from pathlib import Path

import httpx

from asian_pricer.io.results.formats import FORMATS
from benchmarks.tables import milliseconds, table
from service import examples
from tests.support import desks, loads
from tests.support.harness import Service, best_seconds, plain, standard
from tests.support.loads import paced_latencies

WTI = json.loads((Path(__file__).parent.parent / "examples" / "wti.json").read_text())
XLSX = {"Accept": FORMATS["xlsx"].media_type}
_MIX_SECONDS = 20


def _encoded(body):
    return json.dumps(body).encode()


def _under_the_mix(service):
    """The WTI price's times while every kind of heavy request is sent again and again."""
    job, stop = service.wait_for(service.post(desks.months(10_000), "/v1/jobs")["id"])["id"], threading.Event()
    heavy = [
        *[("GET", f"/v1/jobs/{job}", None, XLSX)] * 8,
        ("POST", "/v1/price", _encoded(loads.wide_basket()), None),
        ("POST", "/v1/book", _encoded(loads.seasoned(100_000)), None),
        ("POST", "/v1/scenarios", _encoded(loads.long_history(1000)), None),
    ]

    def repeat(verb, route, content, headers):
        for _ in range(100):
            with suppress(httpx.HTTPError):
                stop.is_set() or service.http.request(verb, route, content=content, headers=headers, timeout=15)

    def leave():
        for _ in range(_MIX_SECONDS):
            with ExitStack() as stack:
                for _ in range(0 if stop.is_set() else 16):
                    stack.enter_context(loads.sent(service.port, "/v1/price", loads.LATTICE))
                stop.wait(1)

    def stall():
        with ExitStack() as stack:
            for _ in range(20):
                stack.enter_context(loads.sent(service.port, "/v1/book", b" " * 28_000_000, 2**25))
            stop.wait(_MIX_SECONDS)

    with ThreadPoolExecutor(len(heavy) + 2) as pool, ProcessPoolExecutor(1, get_context("spawn")) as apart:
        apart.submit(time.sleep, 0).result()  # the client has a process of its own, and so a lock of its own
        for work in (*((repeat, *arguments) for arguments in heavy), (leave,), (stall,)):
            pool.submit(*work)
        try:
            return apart.submit(paced_latencies, service.port, WTI, _MIX_SECONDS).result()
        finally:
            stop.set()


def load(folder):
    with Service(folder) as service:
        idle = statistics.median(paced_latencies(service.port, WTI, 5))
        p99 = statistics.quantiles(_under_the_mix(service), n=100)[-1]
    rows = [["p99 of a WTI price under the mix", f"{milliseconds(p99)}, {p99 / idle:.1f} times its idle median"]]
    spin = [sys.executable, "-c", "for _ in range(40): [{'a': str(n)} for n in range(50_000)]"]
    alone, both = (
        best_seconds(lambda n=n: [child.wait() for child in [subprocess.Popen(spin) for _ in range(n)]])[0]
        for n in (1, 2)
    )
    rows.append(
        ["Two Python loops that share nothing, on two cores", f"{2 * alone / both:.2f} times as fast as on one"]
    )
    books = {"10,000 months": desks.months(10_000), "10,000 trades with their own dates": desks.own_dates(10_000)}
    with (
        Service(f"{folder}/one", threads=1, max_sync_seconds=100) as one,
        Service(f"{folder}/two", threads=2, max_sync_seconds=100) as two,
    ):
        for name, book in books.items():
            content = _encoded(book)
            runs = [
                [
                    best_seconds(
                        lambda running=running_service, content=content: running.http.post(
                            "/v1/book", content=content
                        ).raise_for_status(),
                        1,
                    )[0]
                    for running_service in (one, two)
                ]
                for _ in range(5)
            ]
            alone, shared = map(min, zip(*runs, strict=True))
            rows.append(
                [f"{name}, on two cores", f"{milliseconds(shared)}, {alone / shared:.2f} times as fast as on one"]
            )
        too_long = {
            "100,000 seasoned trades": ("book", loads.seasoned(100_000)),
            "10,000 scenarios on ten years of history": ("scenarios", loads.long_history(10_000)),
        }
        with Service(f"{folder}/usual", threads=2) as usual:
            for name, (route, body) in too_long.items():
                content = _encoded(body)
                (soon, reply), (true, _) = (
                    best_seconds(
                        lambda running=running_service, route=route, content=content: running.http.post(
                            f"/v1/{route}", content=content
                        ),
                        1,
                    )
                    for running_service in (usual, two)
                )
                outcome = f"{'Answered' if reply.is_success else 'Rejected'} in {soon:.1f} s"
                if estimate := re.search(r"about ([\d,.]+) s", reply.text):
                    outcome += f" as about {estimate[1]} s; it takes {true:.0f} s"
                rows.append([name, outcome])
    return table(["What", "Measured"], rows)


def _sized(scale):
    """By route: the usual request, or one ten times as large."""
    fixings = 252 * scale
    trade, simulated = standard(fixings), standard(method=plain(10**5 * scale))
    smiles = json.loads(json.dumps(examples.ANALYSES["/calibrate"]["heston"]))
    years = [0.25 + 1.75 * n / (4 * scale) for n in range(4 * scale)]
    smiles["market"]["volatility"]["smiles"] = [
        {
            "at": year,
            "strikes": [80, 90, 100, 110, 120],
            "values": [0.3 + skew / year**0.5 for skew in (0.03, 0.012, 0, -0.007, -0.009)],
        }
        for year in years
    ]
    implied = {"option": trade["option"], "market": {"spot": 100, "rate": 0.05}, "price": 8}
    return {
        "`price`, 252 fixings": ("price", trade | {"greeks": "all"}),
        "`price`, 100,000 paths": ("price", simulated),
        "`compare`, 12 fixings": ("compare", standard(12 * scale)),
        "`bounds`, 252 fixings": ("bounds", trade),
        "`implied-volatility`, 252 fixings": ("implied-volatility", implied),
        "`calibrate`, Heston on 20 quotes": ("calibrate", smiles),
        "`scenarios`, 100 points": (
            "scenarios",
            WTI | {"vary": {"price_shift": [n / 1000 / scale for n in range(100 * scale)]}},
        ),
        "`schedule`, 252 fixings": ("schedule", trade),
        "`paths`, 252 fixings": ("paths", trade),
        "`book`, 5,000 months": ("book", desks.months(5000 * scale)),
        "`jobs`, the same to its result": ("jobs", desks.months(5000 * scale)),
    }


def sizes(folder):
    cells = {}
    for scale in (1, 10):
        with Service(f"{folder}/{scale}", max_sync_seconds=60) as service:
            for name, (route, body) in _sized(scale).items():

                def work(route=route, content=_encoded(body)):  # noqa: B008
                    reply = service.http.post(f"/v1/{route}", content=content).raise_for_status()
                    while route == "jobs" and service.http.get("/v1/jobs").json()["jobs"][0]["status"] in (
                        "queued",
                        "running",
                    ):
                        time.sleep(0.02)
                    return route == "jobs" and service.http.get(reply.headers["location"])

                route in ("book", "jobs") or work()
                seconds, megabytes, _ = service.measured(work)
                cells.setdefault(name, []).extend([milliseconds(seconds), f"{megabytes:,.0f} MB"])
    return table(
        ["Route and usual size", "Time", "Memory", "Ten times the size", "Memory"],
        [[name, *cell] for name, cell in cells.items()],
    )
