"""Long work, with real processes: it can be stopped, and nothing quick waits behind it.

Work is long here because the test holds it, and late because the test moves the service's clock.
"""

import json
import re
import select
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import asian_pricer
from asian_pricer.io.results.formats import FORMATS
from service import examples
from tests.support import desks, loads
from tests.support.controlled import Service
from tests.support.docs import ROOT
from tests.support.harness import plain, standard, wait_until, wait_until_gone
from tests.support.trades import CONTINUOUS, MODELS, price, trade

WTI = json.loads((ROOT / "examples" / "wti.json").read_text())
XLSX = {"Accept": FORMATS["xlsx"].media_type}
ENDLESS = standard(method=plain(10**9))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Yield a service with default settings, whose clock stands still."""
    with Service(tmp_path_factory.mktemp("still")) as running:
        yield running


@pytest.fixture
def patient(tmp_path):
    with Service(tmp_path, max_sync_seconds=10**4, threads=2) as running:
        yield running


@pytest.fixture
def hasty(tmp_path):
    settings = {"max_sync_seconds": 1.5, "chunk_deadline_seconds": 3, "max_upload_seconds": 12}
    with Service(tmp_path, threads=2, max_held_bytes=2**23, max_body_bytes=2**25, **settings) as running:
        yield running


def answered(connections):
    return select.select(connections, [], [], 0)[0]


def reply_after(service, seconds, body):
    """Return the reply to a request for a price whose work has not ended after so many seconds."""
    with ThreadPoolExecutor(1) as pool, service.hold("call", 1) as held:
        reply = pool.submit(service.http.post, "/v1/price", json=body)
        (worker,) = held.wait_for()
        service.advance(seconds)
        wait_until_gone([worker])
        return reply.result()


def assert_quick_things_work(service):
    assert service.post(WTI)["price"] > 0
    assert service.http.get("/readyz").json()["status"] == "ready"
    assert service.post(trade(), "/v1/schedule")["fixings"]
    assert service.wait_for(service.post(trade(), "/v1/jobs")["id"])["result"]["price"] == price()


def counted(service, name):
    return float(
        re.search(rf"^asian_pricer_{re.escape(name)} (.*)", service.http.get("/metrics").text, re.MULTILINE)[1]
    )


def test_the_widest_basket_holds_nothing_up_and_keeps_within_its_memory(patient):
    with patient.hold("call", 1) as start, loads.sent(patient.port, "/v1/price", loads.wide_basket()) as connection:
        (worker,) = start.wait_for()
        size_at_start = worker.memory_info().rss
        assert_quick_things_work(patient)
        assert not answered([connection])
        with patient.hold("peak") as peak:
            start.let_one_pass()
            assert peak.wait_for() == [worker]
            assert worker.memory_info().rss < size_at_start + 512 * 2**20
        assert connection.recv(100).startswith(b"HTTP/1.1 200")


def test_calls_stop_when_their_clients_leave_and_meanwhile_only_long_ones_are_rejected(patient):
    lattice = trade(fixings=CONTINUOUS) | {"method": {"name": "crr", "steps": 3000, "averages": 400}}
    with patient.hold("call", 16) as held, ExitStack() as stack:
        connections = [stack.enter_context(loads.sent(patient.port, "/v1/price", lattice)) for _ in range(16)]
        workers = held.wait_for(16)
        assert_quick_things_work(patient)
        assert patient.post({"trades": [trade()]}, "/v1/book")["totals"]["value"] == price()
        assert patient.http.post("/v1/jobs", json=desks.months(1000)).status_code == 202
        refused = reply_after(patient, 2, ENDLESS)
        assert refused.status_code == 429
        assert refused.headers["retry-after"] == "1"
        assert not answered(connections)
        stack.close()
        wait_until_gone(workers)
    assert counted(patient, 'calls_stopped_total{reason="disconnect"}') == 16


def test_a_book_runs_on_every_core_and_all_its_processes_stop(patient):
    with patient.hold("fork") as held:
        with loads.sent(patient.port, "/v1/book", loads.seasoned(60_000)):
            forks = held.wait_for(2)
            assert len(forks) == 2
            (worker,) = {fork.parent() for fork in forks}
        wait_until_gone([worker, *forks])


@pytest.mark.parametrize(
    "book",
    [desks.months(700), desks.own_dates(300), {"trades": [standard(method=plain(2048, seed=n)) for n in range(20)]}],
    ids=["months", "own dates", "simulated"],
)
def test_a_book_on_two_cores_has_the_bits_that_it_has_on_one(patient, book):
    book = book | {
        "trades": [trade | {"tags": {"desk": n % 3}} for n, trade in enumerate(book["trades"])] + [7],
        "group_by": "desk",
    }
    actual, expected = (
        patient.post(book, "/v1/book"),
        asian_pricer.price_book(book).model_dump(mode="json", exclude_none=True),
    )
    for reply in (actual, expected):
        reply["results"] = [result | {"elapsed_ms": 0} for result in reply["results"]]
    assert actual["results"] == expected["results"]
    assert actual["totals"] == expected["totals"]
    assert actual["groups"][:3] == expected["groups"][:3]


@pytest.mark.parametrize(
    ("route", "body", "field", "seconds_a_trade"),
    [
        ("book", lambda: loads.seasoned(100_000), "trades", 0.001),
        ("scenarios", lambda: loads.long_history(10_000) | {"greeks": "all"}, "vary", 0.005),
        ("book", lambda: {"trades": [trade(**MODELS["heston"])] * 2000}, "trades", 0.02),
    ],
    ids=["seasoned", "history", "simulated"],
)
def test_what_cannot_fit_is_rejected_by_its_own_pace_before_the_deadline(tmp_path, route, body, field, seconds_a_trade):
    with Service(tmp_path, threads=1, seconds_a_trade=seconds_a_trade) as service:
        (error,) = service.http.post(f"/v1/{route}", json=body()).json()["errors"]
        assert error["field"] == field
        assert float(re.search(r"would take about ([\d,.]+) s", error["message"])[1].replace(",", "")) > 10
        assert service.advance(0) < 10
        assert 'reason="deadline"' not in service.http.get("/metrics").text


def test_what_fits_is_answered(tmp_path):
    with Service(tmp_path, seconds_a_trade=0.005) as service:
        grid = service.post(WTI | {"vary": {"price_shift": [0, 0.1], "volatility_shift": [0, 0.1]}}, "/v1/scenarios")
        assert grid["prices"][0][0] == pytest.approx(service.post(WTI)["price"], abs=1e-12)
        prices = service.post(loads.long_history(200), "/v1/scenarios")["prices"]
    assert len(prices) == 200
    assert prices == sorted(prices)


def test_a_call_that_gives_no_sign_of_its_pace_is_stopped_at_the_deadline(hasty):
    assert reply_after(hasty, 1.6, standard(method=plain(10**6))).status_code == 422
    assert counted(hasty, 'calls_stopped_total{reason="deadline"}') == 1


def test_calls_that_share_the_cores_are_not_blamed_for_their_time(hasty):
    body = standard(method=plain(10**6))
    with hasty.hold("call") as held, ExitStack() as stack:
        connections = [stack.enter_context(loads.sent(hasty.port, "/v1/price", body)) for _ in range(16)]
        held.wait_for(16)
        hasty.advance(9.1)  # over six times the limit, of which each call has had a sixteenth
        assert b"HTTP/1.1 503" in {connection.recv(12) for connection in connections}
    assert counted(hasty, 'calls_stopped_total{reason="overload"}') >= 1


@pytest.mark.parametrize("route", examples.ANALYSES)
def test_any_request_can_be_a_job(service, route):
    body, kind = next(iter(examples.ANALYSES[route].values())), route.lstrip("/")
    told = f"?kind={kind}" if kind in ("bounds", "schedule", "compare", "solve-strike") else ""
    job = service.wait_for(service.post(body, f"/v1/jobs{told}")["id"])
    result, expected = (
        re.sub(r'"elapsed_ms": [\d.e-]+', "", json.dumps(reply_of))
        for reply_of in (job["result"], service.post(body, f"/v1{route}"))
    )
    assert job["kind"] == kind
    assert result == expected


def test_a_rejection_names_the_job_that_will_take_it(hasty):
    body = trade() | {"method": {"name": "crr", "steps": 84}, "vary": {"spot": list(range(90, 110))}}
    address = re.search(r"/v1/jobs\S*", hasty.http.post("/v1/scenarios", json=body).json()["detail"])[0]
    assert len(hasty.wait_for(hasty.post(body, address)["id"])["result"]["prices"]) == 20


def test_a_books_job_takes_a_trade_that_is_too_long_for_a_chunk(hasty):
    book = {"trades": [trade(), trade() | {"method": {"name": "crr", "steps": 300}}, trade()]}
    assert hasty.http.post("/v1/book", json=book).status_code == 422
    results = hasty.wait_for(hasty.post(book, "/v1/jobs")["id"])["result"]["results"]
    assert [result["price"] for result in results] == pytest.approx([price()] * 3, abs=0.05)


def test_downloads_hold_nothing_up(patient):
    job = patient.wait_for(patient.post(desks.months(1500), "/v1/jobs")["id"])["id"]
    with ThreadPoolExecutor(8) as pool:
        with patient.hold("call", 2) as held:  # as many as are written at once
            downloads = [pool.submit(patient.http.get, f"/v1/jobs/{job}", headers=XLSX) for _ in range(8)]
            held.wait_for(2)
            assert_quick_things_work(patient)
            assert not any(download.done() for download in downloads)
        assert all(download.result().content.startswith(b"PK") for download in downloads)


def test_stalled_uploads_share_a_cap_and_are_closed(hasty):
    before = hasty.process.memory_info().rss
    with ExitStack() as stack:
        stalled = [stack.enter_context(loads.sent(hasty.port, "/v1/book", b" " * 8_000_000, 2**25)) for _ in range(20)]
        assert hasty.process.memory_info().rss - before < 80_000_000
        assert hasty.post(WTI)["price"] > 0
        wait_until(lambda: answered(stalled))  # the cap refuses some before any time has passed
        hasty.advance_until(lambda: len(answered(stalled)) == 20, step=1)
        replies = [connection.recv(4096) for connection in stalled]
        assert {reply[9:12] for reply in replies} == {b"408", b"429"}
        late = next(connection for connection, reply in zip(stalled, replies, strict=True) if reply[9:12] == b"408")
        wait_until(lambda: late.recv(4096) == b"")
    assert hasty.post(desks.months(1000), "/v1/book")["totals"]["priced"] == 1000


def test_a_lost_process_costs_one_call_at_most(patient):
    with patient.hold("call", 1) as held, loads.sent(patient.port, "/v1/price", ENDLESS) as connection:
        held.wait_for()
        (fork_server,) = patient.process.children()
        fork_server.kill()
        assert connection.recv(100).startswith(b"HTTP/1.1 503")
    assert patient.post(standard(method=plain(64)))["price"] > 0


def test_sigterm_tells_the_call_in_flight_to_try_again(patient):
    with ThreadPoolExecutor(1) as pool, patient.hold("call") as held:
        call = pool.submit(patient.http.post, "/v1/price", json=ENDLESS)
        workers = held.wait_for()
        patient.popen.terminate()
        response = call.result()
        assert response.status_code == 503
        assert response.json()["status"] == 503
        assert "retry-after" in response.headers
        patient.popen.wait(60)
        wait_until_gone(workers)


def test_smiles_are_solved_where_they_can_be_stopped(tmp_path):
    with Service(tmp_path, max_sync_seconds=0.5) as service:
        assert service.post(trade())["price"] == price()
        assert service.workers("call") == []
        assert service.post(loads.strangles(1))["price"] > 0
        assert service.workers("call")
        assert "/v1/jobs" in reply_after(service, 0.6, loads.strangles(240)).json()["detail"]


def test_reading_a_job_has_limits_and_a_small_job_does_not_wait_for_it(tmp_path):
    with Service(tmp_path, threads=2, max_intake_seconds=3, max_call_bytes=80 * 2**20) as service:
        service.post(trade(), "/v1/jobs")
        slow = loads.empty_cells(50_000, 100)
        with (
            service.hold("call", 2) as held,
            loads.sent(service.port, "/v1/jobs", slow) as one,
            loads.sent(service.port, "/v1/jobs", slow) as other,
        ):
            held.wait_for(2)
            assert service.http.post("/v1/jobs", content=desks.plain_csv(2)).status_code == 202
            assert not answered([one, other])
            service.advance(3.1)
            assert one.recv(12) == other.recv(12) == b"HTTP/1.1 413"
        for route in ("jobs", "book"):
            with service.hold("peak"):  # or the call might end between two looks at its memory
                refused = service.http.post(f"/v1/{route}", content=loads.empty_cells(1, 25 * 10**6))
            assert refused.status_code == 413
            assert "80 MB of memory" in refused.text
