"""Long work, with real processes: it can be stopped, and nothing quick waits behind it.

A test shows that one request did not wait for another by which ends first, and never by a time.
"""

import json
import re
import select
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import psutil
import pytest

import asian_pricer
from asian_pricer.io.formats import FORMATS
from service import examples
from tests.support import desks, loads
from tests.support.docs import ROOT
from tests.support.forked import Service
from tests.support.harness import plain, standard, wait_until
from tests.support.trades import CONTINUOUS, MODELS, price, trade

WTI = json.loads((ROOT / "examples" / "wti.json").read_text())
XLSX = {"Accept": FORMATS["xlsx"].media_type}
ENDLESS = standard(method=plain(10**9))


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("patient"), max_sync_seconds=10**4, threads=2) as running:
        yield running


@pytest.fixture(scope="module")
def hasty(tmp_path_factory):
    settings = {"max_sync_seconds": 1.5, "chunk_deadline_seconds": 3, "max_upload_seconds": 12}
    with Service(
        tmp_path_factory.mktemp("hasty"), threads=2, max_held_bytes=2**23, max_body_bytes=2**25, **settings
    ) as running:
        yield running


@pytest.fixture(scope="module")
def narrow(tmp_path_factory):
    """What is far too long on one core might fit on all those of a fast machine."""
    with Service(tmp_path_factory.mktemp("narrow"), threads=1) as running:
        yield running


def busy(service, kind="call"):
    return [child for child in service.workers(kind) if child.status() == "running"]


def answered(connections):
    return select.select(connections, [], [], 0)[0]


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
    with closing(loads.sent(patient.port, "/v1/price", loads.wide_basket())) as connection:
        (worker,) = wait_until(lambda: busy(patient))
        assert_quick_things_work(patient)
        assert not answered([connection])
        sizes = []
        while not select.select([connection], [], [], 0.05)[0]:
            with suppress(psutil.NoSuchProcess):
                sizes.append(worker.memory_info().rss)
        assert max(sizes) < sizes[0] + 512 * 2**20
        assert connection.recv(100).startswith(b"HTTP/1.1 200")


def test_calls_stop_when_their_clients_leave_and_meanwhile_only_long_ones_are_rejected(patient):
    lattice = trade(fixings=CONTINUOUS) | {"method": {"name": "crr", "steps": 3000, "averages": 400}}
    with ExitStack() as stack:
        connections = [stack.enter_context(loads.sent(patient.port, "/v1/price", lattice)) for _ in range(16)]
        workers = wait_until(lambda: len(result := busy(patient)) >= 16 and result)
        for worker in workers:  # so that what follows does not rest on the machine's speed
            worker.suspend()
        assert_quick_things_work(patient)
        assert patient.post({"trades": [trade()]}, "/v1/book")["totals"]["value"] == price()
        assert patient.http.post("/v1/jobs", json=desks.months(1000)).status_code == 202
        refused = patient.http.post("/v1/price", json=ENDLESS)
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        assert not answered(connections)
    wait_until(lambda: not set(workers) & set(patient.workers("call")), 10)
    assert counted(patient, 'calls_stopped_total{reason="disconnect"}') == 16


def test_a_book_runs_on_every_core_and_all_its_processes_stop(patient):
    with loads.sent(patient.port, "/v1/book", loads.seasoned(60_000)):
        wait_until(lambda: len(busy(patient)) == 2)
    wait_until(lambda: not busy(patient), 5)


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
    assert (actual["totals"], actual["groups"][:3]) == (expected["totals"], expected["groups"][:3])


@pytest.mark.parametrize(
    ("route", "body", "field"),
    [
        ("book", lambda: loads.seasoned(100_000), "trades"),
        ("scenarios", lambda: loads.long_history(10_000) | {"greeks": "all"}, "vary"),
        ("book", lambda: {"trades": [trade(**MODELS["heston"])] * 2000}, "trades"),
    ],
    ids=["seasoned", "history", "simulated"],
)
def test_what_cannot_fit_is_rejected_by_its_own_pace_before_the_deadline(narrow, route, body, field):
    (error,) = narrow.http.post(f"/v1/{route}", json=body()).json()["errors"]
    assert error["field"] == field
    assert float(re.search(r"would take about ([\d,.]+) s", error["message"])[1].replace(",", "")) > 10
    assert 'reason="deadline"' not in narrow.http.get("/metrics").text


def test_what_fits_is_answered(service):
    grid = service.post(WTI | {"vary": {"price_shift": [0, 0.1], "volatility_shift": [0, 0.1]}}, "/v1/scenarios")
    assert grid["prices"][0][0] == pytest.approx(service.post(WTI)["price"], abs=1e-12)
    prices = service.post(loads.long_history(200), "/v1/scenarios")["prices"]
    assert (len(prices), prices == sorted(prices)) == (200, True)


def test_a_call_that_gives_no_sign_of_its_pace_is_stopped_at_the_deadline(hasty):
    with loads.sent(hasty.port, "/v1/price", standard(method=plain(10**6))) as connection:
        (worker,) = wait_until(lambda: busy(hasty), pause=0.002)
        worker.suspend()
        assert connection.recv(100).startswith(b"HTTP/1.1 422")
    wait_until(lambda: worker not in hasty.workers("call"), 5)
    assert counted(hasty, 'calls_stopped_total{reason="deadline"}') == 1


@pytest.mark.parametrize("route", examples.ANALYSES)
def test_any_request_can_be_a_job(service, route):
    body, kind = next(iter(examples.ANALYSES[route].values())), route.lstrip("/")
    told = f"?kind={kind}" if kind in ("bounds", "schedule", "compare", "solve-strike") else ""
    job = service.wait_for(service.post(body, f"/v1/jobs{told}")["id"])
    result, expected = (
        re.sub(r'"elapsed_ms": [\d.e-]+', "", json.dumps(reply_of))
        for reply_of in (job["result"], service.post(body, f"/v1{route}"))
    )
    assert (job["kind"], result) == (kind, expected)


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
        downloads = [pool.submit(patient.http.get, f"/v1/jobs/{job}", headers=XLSX) for _ in range(8)]
        wait_until(lambda: busy(patient))
        assert_quick_things_work(patient)
        assert not all(download.done() for download in downloads)
        assert all(download.result().content.startswith(b"PK") for download in downloads)


def test_stalled_uploads_share_a_cap_and_are_closed(hasty):
    before = hasty.process.memory_info().rss
    with ExitStack() as stack:
        stalled = [stack.enter_context(loads.sent(hasty.port, "/v1/book", b" " * 8_000_000, 2**25)) for _ in range(20)]
        assert hasty.process.memory_info().rss - before < 80_000_000
        assert hasty.post(WTI)["price"] > 0
        replies = [connection.recv(4096) for connection in stalled]
        assert {reply[9:12] for reply in replies} == {b"408", b"429"}
        late = next(connection for connection, reply in zip(stalled, replies, strict=True) if reply[9:12] == b"408")
        wait_until(lambda: late.recv(4096) == b"")
    assert hasty.post(desks.months(1000), "/v1/book")["totals"]["priced"] == 1000


def test_a_lost_process_costs_one_call_at_most(patient):
    with loads.sent(patient.port, "/v1/price", ENDLESS) as connection:
        wait_until(lambda: patient.workers("call"))
        wait_until(lambda: any(worker.num_threads() > 1 for worker in patient.workers("call")))
        (fork_server,) = patient.process.children()
        fork_server.kill()
        assert connection.recv(100).startswith(b"HTTP/1.1 503")
    assert patient.post(standard(method=plain(64)))["price"] > 0


def test_sigterm_tells_the_call_in_flight_to_try_again(tmp_path):
    with Service(tmp_path, max_sync_seconds=10**4) as service, ThreadPoolExecutor(1) as pool:
        call = pool.submit(service.http.post, "/v1/price", json=ENDLESS)
        (worker,) = wait_until(lambda: service.workers("call"))
        service.popen.terminate()
        response = call.result()
        assert (response.status_code, response.json()["status"], "retry-after" in response.headers) == (503, 503, True)
        service.popen.wait(15)
        wait_until(lambda: not worker.is_running() or worker.status() == "zombie", 5)


def test_smiles_are_solved_where_they_can_be_stopped(tmp_path):
    with Service(tmp_path, max_sync_seconds=0.5) as service:
        assert (service.post(trade())["price"], service.workers("call")) == (price(), [])
        assert service.post(loads.strangles(1))["price"] > 0
        assert service.workers("call")
        assert "/v1/jobs" in service.http.post("/v1/price", json=loads.strangles(240)).json()["detail"]


def test_reading_a_job_has_limits_and_a_small_job_does_not_wait_for_it(tmp_path):
    with Service(tmp_path, threads=2, max_intake_seconds=3, max_call_bytes=80 * 2**20) as service:
        service.post(trade(), "/v1/jobs")
        slow = loads.empty_cells(50_000, 100)
        with loads.sent(service.port, "/v1/jobs", slow) as one, loads.sent(service.port, "/v1/jobs", slow) as other:
            wait_until(lambda: len(busy(service)) == 2)
            assert service.http.post("/v1/jobs", content=desks.plain_csv(2)).status_code == 202
            assert not answered([one, other])
            assert one.recv(12) == other.recv(12) == b"HTTP/1.1 413"
        for route in ("jobs", "book"):
            refused = service.http.post(f"/v1/{route}", content=loads.empty_cells(1, 25 * 10**6))
            assert (refused.status_code, "80 MB of memory" in refused.text) == (413, True)
