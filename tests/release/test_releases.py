"""What a release offered is still there. The recordings and stores in this folder must never be changed."""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import asian_pricer
from asian_pricer.io.results.formats import FORMATS
from tests.release import surface
from tests.support.controlled import Service
from tests.support.markets import flat

HERE = Path(__file__).parent


@pytest.fixture(params=sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


@pytest.mark.parametrize("part", ["routes", "commands", "library"])
def test_no_name_is_gone(release, part, service):
    now = surface.routes(service) if part == "routes" else getattr(surface, part)()
    assert {index: sorted(gone) for index, names in release[part] if (gone := set(names) - set(now[index]))} == {}


def test_replies_keep_their_fields(release, service):
    for route, body, fields in release["replies"]:
        # A better method under `auto` is no break, and its settings are its own.
        automatic = isinstance(body, list) or (isinstance(body, dict) and "method" not in body)
        kept = {field for field in fields if not (automatic and re.search(r"\.method\.(?!name)", field))}
        assert sorted(kept - set(surface.reply_fields(service, route, body))) == [], (route, body)


@pytest.mark.parametrize(
    "line",
    [line for path in sorted(HERE.glob("*-methods.jsonl")) for line in path.read_text().splitlines()],
    ids=lambda _: "",
)
def test_a_method_that_a_release_returned_gives_its_price(line):
    """Not American exercise, or a surface that changes within a step: 18441ca could be wrong on those."""
    request, expected = json.loads(line).values()
    rounding = 5e-5 if request["method"]["precision"] == "single" else 1e-9
    assert asian_pricer.price(**request).price == pytest.approx(expected, abs=rounding)


def test_the_jobs_of_18441ca_open_and_finish(tmp_path):
    """That release wrote a finished and an unfinished job of each kind, and was killed."""
    (tmp_path / "data").mkdir()
    with closing(sqlite3.connect(tmp_path / "data" / "jobs.sqlite")) as database:
        database.executescript((HERE / "18441ca.sql").read_text())
        stored = database.execute("SELECT id, kind, status FROM jobs ORDER BY number").fetchall()
        results = dict(database.execute("SELECT job, data FROM parts WHERE part = 'result'"))
    assert [job[1:] for job in stored] == [
        *((kind, "succeeded") for kind in ("price", "book")),
        *((kind, "running") for kind in ("price", "book")),
    ]
    with Service(tmp_path, retention_days=10**5) as service:
        price, book, simulation, half_done = (service.wait_for(job)["result"] for job, *_ in stored)
        tables = [
            service.http.get(f"/v1/jobs/{stored[index][0]}", headers={"Accept": "text/csv"}).text for index in (1, 3)
        ]
    assert [price, book] == [json.loads(results[job]) for job, *_ in stored[:2]]
    # 8.474289537 is the monthly trade's price; see tests/support/harness.py.
    assert simulation["price"] == pytest.approx(7.9708432725, abs=4 * simulation["std_error"])
    assert simulation["method"]["paths"] == 2**20
    assert [result["id"] for result in half_done["results"]] == [f"T{number}" for number in range(8)]
    assert half_done["totals"]["value"] == pytest.approx(8.474289537 * sum(range(1, 8)), abs=1e-3)
    assert half_done["results"][7]["error"]["errors"][0]["field"] == "Call/Put"
    assert [table.count("Crude") for table in tables] == [2, 8]


def test_the_jobs_of_352336a_open_and_finish(tmp_path):
    """That release finished four jobs, was given the same four again, and was killed before it had ended those."""
    (tmp_path / "data").mkdir()
    with closing(sqlite3.connect(tmp_path / "data" / "jobs.sqlite")) as database:
        database.executescript((HERE / "352336a.sql").read_text())
        stored = database.execute("SELECT id, kind, status FROM jobs ORDER BY number").fetchall()
    assert [kind for _, kind, _ in stored] == ["price", "book", "book", "scenarios"] * 2
    assert [status == "succeeded" for *_, status in stored] == [True] * 4 + [False] * 4
    with Service(tmp_path, retention_days=10**5) as service:
        results = [service.wait_for(job)["result"] for job, *_ in stored]
        tables = [
            service.http.get(f"/v1/jobs/{stored[index][0]}", headers={"Accept": "text/csv"}).text for index in (1, 5)
        ]
    for released, resumed in zip(results[:4], results[4:], strict=True):
        expected, actual = (flat(result) for result in (released, resumed))
        changing = {"elapsed_ms", "versions", "error_estimate", "std_error", "confidence_interval", "greek_std_errors"}
        kept = [path for path in expected if not changing.intersection(path) and not isinstance(expected[path], str)]
        assert {path: actual.get(path) for path in kept} == pytest.approx(
            {path: expected[path] for path in kept}, rel=1e-6, abs=1e-6
        )
    assert tables[0].splitlines()[0] == tables[1].splitlines()[0]


# The store of f06068b holds these jobs, finished; and then the same again, as the killed service left them.
TWINS = ["simulated price", "JSON book", "absolute moves", "files", "analysis"]
# Revaluations are promised to 1e-6 of the price level. No price here is over 75, and no book holds over 21,000 barrels.
REVALUATION_TOLERANCE = 1e-6 * 75 * 21_000
# A later release may use a better method, with its own estimate of the error, and may find better words.
MAY_CHANGE = {"elapsed_ms", "versions", "method", "error_estimate", "confidence_interval"}
MAY_CHANGE |= {"warnings", "note", "description"}


def is_revalued(path):
    """Return whether this field of a book's reply is an amount that comes from a revaluation."""
    is_setting = {"confidence", "es_confidence", "price", "volatility"}.intersection(path)
    return bool({"ladder", "scenarios", "risk", "explain"}.intersection(path)) and not is_setting


@pytest.fixture(scope="module")
def f06068b(tmp_path_factory):
    """Yield a service on that release's store, the jobs' ids, and the results that the release stored."""
    folder = tmp_path_factory.mktemp("f06068b")
    (folder / "data").mkdir()
    with closing(sqlite3.connect(folder / "data" / "jobs.sqlite")) as database:
        database.executescript((HERE / "f06068b.sql").read_text())
        jobs = [job for (job,) in database.execute("SELECT id FROM jobs ORDER BY number")]
        results = dict(database.execute("SELECT job, data FROM parts WHERE part = 'result'"))
    with Service(folder, retention_days=10**5) as service:
        yield service, jobs, [json.loads(results[job]) for job in jobs[: len(TWINS)]]


def test_the_store_of_f06068b_holds_jobs_that_were_killed_part_way():
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript((HERE / "f06068b.sql").read_text())
        (version,) = database.execute("PRAGMA user_version").fetchone()
        kinds, statuses = zip(*database.execute("SELECT kind, status FROM jobs ORDER BY number"), strict=True)
        parts = {part for (part,) in database.execute("SELECT part FROM parts")}
    assert version == 2
    assert kinds == ("price", "book", "book", "book", "solve-strike") * 2
    assert statuses == ("succeeded",) * 5 + ("running",) * 4 + ("queued",)
    assert parts >= {"sums", "results", "pnl"}


@pytest.mark.parametrize("twin", range(len(TWINS)), ids=TWINS)
def test_a_finished_job_of_f06068b_keeps_its_result(f06068b, twin):
    service, jobs, released = f06068b
    assert flat(service.job(jobs[twin])["result"]).items() >= flat(released[twin]).items()


@pytest.mark.parametrize("twin", range(len(TWINS)), ids=TWINS)
def test_an_unfinished_job_of_f06068b_ends_as_its_finished_twin_did(f06068b, twin):
    service, jobs, released = f06068b
    job = service.wait_for(jobs[len(TWINS) + twin])
    assert job["status"] == "succeeded", job
    actual = flat(job["result"])
    for path, expected in flat(released[twin]).items():
        if MAY_CHANGE.intersection(path):
            continue
        if isinstance(expected, float):
            tolerance = REVALUATION_TOLERANCE if is_revalued(path) else 1e-6
            assert actual.get(path) == pytest.approx(expected, rel=1e-6, abs=tolerance), path
        else:
            assert actual.get(path) == expected, path


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("twin", [1, 2, 3], ids=TWINS[1:4])
def test_a_finished_book_of_f06068b_comes_in_every_format(f06068b, twin, form):
    service, jobs, _ = f06068b
    reply = service.http.get(f"/v1/jobs/{jobs[twin]}", headers={"Accept": FORMATS[form].media_type})
    assert reply.status_code == 200
    assert reply.headers["content-type"].startswith(FORMATS[form].media_type)
