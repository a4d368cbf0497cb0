"""Jobs, and their faults with real processes."""

import json
import resource
import signal
import sqlite3
import sys
from pathlib import Path

import psutil
import pytest

from tests.support.controlled import Service
from tests.support.desks import plain_csv
from tests.support.harness import TRUE_PRICES, plain, standard, wait_until, wait_until_gone
from tests.support.jobs import direct, result_of, start
from tests.support.trades import CONTINUOUS, MODELS, price, trade

LONG = standard(method=plain(4_000_000))
ENDLESS = standard(method=plain(10**11))
# A job of one simulation makes two calls before its chunks: one resolves the trade, and one prepares the simulation.
BEFORE_CHUNKS = 2


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Yield a service with default settings, whose clock stands still."""
    with Service(tmp_path_factory.mktemp("still")) as running:
        yield running


@pytest.fixture(scope="module")
def unbroken():
    return direct(LONG)


@pytest.mark.parametrize(
    "body",
    [
        standard(method={"name": "monte_carlo", "tolerance": 2e-5}, greeks="all"),
        trade(**MODELS["heston"]) | {"method": {"tolerance": 0.02, "variance_reduction": ["antithetic"]}},
        trade(exercise="american") | {"method": plain(20_000)},
        trade(),
        trade(volatility=0) | {"method": plain(100)},
    ],
)
def test_a_job_gives_the_bits_of_a_direct_call(service, body):
    accepted = service.http.post("/v1/jobs", json=body)
    assert accepted.status_code == 202
    assert accepted.headers["location"] == f"/v1/jobs/{accepted.json()['id']}"
    job = service.wait_for(accepted.json()["id"])
    assert result_of(job) == direct(body)
    assert job["progress"] == 1
    assert job["expires_at"] > job["finished_at"]


def test_a_book_as_a_job(service):
    text = plain_csv(300) + "\nbad,call,100,1,100,0.05,30,12"
    job = service.wait_for(service.http.post("/v1/jobs", content=text).json()["id"])
    at_once = service.http.post("/v1/book", content=text)
    assert job["result"]["totals"] == at_once.json()["totals"]
    csv = {"Accept": "text/csv"}
    assert (
        service.http.get(f"/v1/jobs/{job['id']}", headers=csv).text
        == service.http.post("/v1/book", content=text, headers=csv).text
    )


def test_a_bad_request_is_rejected_before_it_is_queued_or_fails_by_field(service):
    assert service.http.post("/v1/jobs", json=trade(volatility=30)).json()["errors"][0]["field"] == "market.volatility"
    job = service.wait_for(start(service, trade(**MODELS["nig"]) | {"method": {"variance_reduction": ["conditional"]}}))
    assert job["status"] == "failed"
    assert job["error"]["errors"][0]["field"] == "method.variance_reduction"


def events_of(service, job):
    with service.http.stream("GET", f"/v1/jobs/{job}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        yield from (json.loads(line.removeprefix("data: ")) for line in stream.iter_lines() if line)


def test_events_show_a_running_estimate_until_the_job_is_cancelled(tmp_path):
    with Service(tmp_path, workers=1) as service, service.hold("job", after=BEFORE_CHUNKS + 1):
        job = start(service, ENDLESS)
        events = events_of(service, job)
        running = next(event for event in events if "estimate" in event)
        service.http.delete(f"/v1/jobs/{job}")
        assert 0 < running["progress"] < 1
        assert abs(running["estimate"]["price"] - TRUE_PRICES[252]) < 4 * running["estimate"]["std_error"]
        assert [*events][-1]["status"] == "cancelled"


def test_a_running_estimate_has_a_wider_error_than_the_result(tmp_path, unbroken):
    with Service(tmp_path, workers=1) as service:
        with service.hold("job", after=BEFORE_CHUNKS + 1):
            events = events_of(service, start(service, LONG))
            running = [next(event for event in events if 0 < event["progress"] < 1)]
        running += [event for event in events if 0 < event["progress"] < 1]
    assert all(event["estimate"]["std_error"] > unbroken["std_error"] for event in running)


def test_events_end_with_the_result(service, unbroken):
    events = [*events_of(service, start(service, LONG))]
    progress = [event["progress"] for event in events]
    assert progress == sorted(progress)
    assert result_of(events[-1]) == unbroken


def advance_the_coordinator(service, seconds):
    """Move the clock on, once a quick job has shown that all that came before it has been given its deadline."""
    assert service.wait_for(start(service, trade()))["status"] == "succeeded"
    service.advance(seconds)


def test_idempotency_keys(service):
    def send(content):
        return service.http.post("/v1/jobs", content=content, headers={"Idempotency-Key": "trade-17"})

    assert send(json.dumps(trade())).json()["id"] == send(json.dumps(trade(), indent=2, sort_keys=True)).json()["id"]
    assert send(json.dumps(trade(strike=101))).status_code == 409


def test_long_jobs_starve_nothing_and_a_full_queue_gets_429(tmp_path):
    with Service(tmp_path, max_queue=3, workers=1) as service, service.hold("job", 1, after=1) as held:
        lattice = trade(fixings=CONTINUOUS) | {"method": {"name": "crr", "steps": 2000, "averages": 2000}}
        jobs = [start(service, lattice)]
        on_the_lattice = held.wait_for()
        jobs.append(start(service, ENDLESS))
        service.wait_for(jobs[1], progress=1e-9)
        jobs.append(start(service, standard(method=plain(1000))))
        assert service.wait_for(jobs[-1])["status"] == "succeeded"
        assert service.post(trade())["price"] == price()
        jobs.append(start(service, ENDLESS))
        full = service.http.post("/v1/jobs", json=trade())
        assert full.status_code == 429
        assert full.headers["retry-after"] == "5"

        first = service.http.get("/v1/jobs?limit=3").json()
        second = service.http.get(first["next"]).json()
        assert [job["id"] for job in first["jobs"] + second["jobs"]] == jobs[::-1]
        assert "next" not in second
        assert [service.http.delete(f"/v1/jobs/{job}").json()["status"] for job in jobs] == [
            "cancelled",
            "cancelled",
            "succeeded",
            "cancelled",
        ]
        advance_the_coordinator(service, 15)
        wait_until_gone(on_the_lattice)
        wait_until(lambda: all(child.status() != psutil.STATUS_RUNNING for child in service.workers()))
        assert [service.job(job)["status"] for job in jobs[:2]] == ["cancelled"] * 2


def test_after_kill_9_no_worker_lives_and_a_job_resumes_to_the_same_bits(tmp_path, unbroken):
    book = {"trades": [standard(method=plain(30_000, seed=seed)) for seed in range(32)]}
    with Service(tmp_path, workers=1) as service, service.hold("job") as held:
        job, book_job = start(service, LONG), start(service, book)
        held.step_until(lambda: service.job(job)["progress"] >= 0.3)
        before, workers = service.job(job), service.process.children(recursive=True)
        workers[-1].suspend()
        service.popen.kill()
        wait_until_gone(workers)
    assert before["status"] == "running"
    with Service(tmp_path) as service:
        assert service.job(job)["progress"] >= before["progress"]
        assert result_of(service.wait_for(job)) == unbroken
        prices = [result["price"] for result in result_of(service.wait_for(book_job))["results"]]
        assert len(set(prices)) == 32
        assert prices[5] == direct(book["trades"][5])["price"]
        counted = [
            line
            for line in service.http.get("/metrics").text.splitlines()
            if line.startswith("asian_pricer_paths_total")
        ]
        assert float(counted[0].split()[-1]) <= 0.7 * 4_000_000  # it did not start again


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_worker_is_replaced(tmp_path, unbroken, fault):
    with (
        Service(tmp_path, workers=2, chunk_deadline_seconds=5) as service,
        service.hold("job", 1, after=BEFORE_CHUNKS) as held,
    ):
        job = start(service, LONG)
        (victim,) = held.wait_for()
        victim.send_signal(fault)
        if fault == signal.SIGSTOP:
            advance_the_coordinator(service, 6)
        assert result_of(service.wait_for(job)) == unbroken
        wait_until_gone([victim])


def test_attempts_are_capped(tmp_path):
    with Service(tmp_path, chunk_deadline_seconds=0.001, chunk_attempts=2) as service, service.hold("job"):
        job = start(service, LONG)
        service.advance_until(lambda: service.job(job)["status"] == "failed", step=0.002)
        assert "failed 2 times" in service.job(job)["error"]["detail"]


def is_idle(process):
    """Return whether it neither runs nor waits for a core."""
    return process.cpu_percent(0.2) == 0 and process.status() != psutil.STATUS_RUNNING


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_gives_503_and_loses_nothing(tmp_path, unbroken):
    with Service(tmp_path, workers=1) as service:
        with service.hold("job") as held:
            job = start(service, LONG)
            held.step_until(lambda: service.job(job)["progress"] >= 0.1)
            # Every write now fails, even root's.
            service.process.rlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        refused = service.http.post("/v1/jobs", json=trade())
        assert refused.status_code == 503
        assert "retry-after" in refused.headers
        assert service.post(trade())["price"] == price()
        wait_until(lambda: all(map(is_idle, service.workers())))
        service.process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert result_of(service.wait_for(job)) == unbroken
        assert len(service.http.get("/v1/jobs").json()["jobs"]) == 1


def test_a_folder_that_cannot_be_written_turns_only_jobs_off(tmp_path):
    (tmp_path / "data").write_text("a file where the folder should be")
    with Service(tmp_path) as service:
        assert service.http.post("/v1/jobs", json=trade()).status_code == 503
        assert service.post(trade())["price"] == price()
        (tmp_path / "data").unlink()
        assert result_of(service.wait_for(start(service, trade())))["price"] == price()


def test_a_second_service_on_the_same_folder_is_rejected(service):
    with pytest.raises(RuntimeError, match="another service is using"):
        Service(service.data.parent / "second", command=["asian-pricer", "serve", "--data-dir", service.data])


def test_sigterm_ends_the_service_with_an_event_stream_open(tmp_path):
    with Service(tmp_path) as service:
        job = start(service, ENDLESS)
        service.wait_for(job, progress=1e-9)
        workers = service.process.children(recursive=True)
        with service.http.stream("GET", f"/v1/jobs/{job}/events") as stream:
            lines = stream.iter_lines()
            assert next(lines).startswith("data: ")
            service.popen.terminate()
            list(lines)  # it ends cleanly
        service.popen.wait(60)
        wait_until_gone(workers)


def test_jobs_are_forgotten_after_their_retention(tmp_path):
    with Service(tmp_path, retention_days=1 / 86400) as service:
        job = start(service, trade())
        assert wait_until(lambda: service.http.get(f"/v1/jobs/{job}").status_code == 404)


def test_a_version_1_store_opens_whole_and_a_newer_one_is_rejected(tmp_path):
    """jobs-v1.sql was dumped from a running service. It must never be changed: later releases must open it."""
    (tmp_path / "data").mkdir()
    with sqlite3.connect(tmp_path / "data" / "jobs.sqlite") as database:
        database.executescript((Path(__file__).parent / "jobs-v1.sql").read_text())
    with Service(tmp_path, retention_days=10**5) as service:
        jobs = [service.wait_for(job["id"]) for job in service.http.get("/v1/jobs").json()["jobs"]]
    assert [job["status"] for job in jobs] == ["succeeded"] * 3
    book, simulated, finished = (job["result"] for job in jobs)
    assert [simulated["price"], book["totals"]["value"] / 2, finished["price"]] == pytest.approx(
        [7.9708432725, 8.474289537, 8.474289537], abs=1e-5
    )
    database.execute("PRAGMA user_version = 3")
    database.close()
    with pytest.raises(RuntimeError, match="newer release"):
        Service(tmp_path)
