"""What an operator relies on: backups, retention, signs of trouble, versions and keys with names."""

import io
import json
import sqlite3
import threading
from contextlib import closing
from importlib.metadata import version

import openpyxl
import pytest
from fastapi.testclient import TestClient
from pydantic import ValidationError

from asian_pricer.core.versions import build_version
from asian_pricer.io.results.formats import FORMATS
from service.access import check_exposure
from service.app import create_app
from service.jobs.store import Store, Submission
from service.settings import Settings
from tests.support import desks
from tests.support.command_line import piped
from tests.support.controlled import Service
from tests.support.harness import free_port, plain, standard, wait_until
from tests.support.trades import price, trade

VERSIONS = {"build": build_version(), "calendars": f"holidays-{version('holidays')}"}


def test_a_backup_taken_under_load_restores_and_a_book_does_not_mix_two_builds(tmp_path):
    slow = {"trades": [standard(method=plain(60_000, seed=seed)) for seed in range(24)]}
    copy = tmp_path / "restored" / "data" / "jobs.sqlite"
    copy.parent.mkdir(parents=True)
    with Service(tmp_path) as service:
        done = service.wait_for(service.post(desks.months(500), "/v1/jobs")["id"])
        endless, book = (service.post(body, "/v1/jobs")["id"] for body in (standard(method=plain(10**11)), slow))
        service.wait_for(endless, progress=1e-9)
        service.wait_for(book, progress=0.05)
        command = ["backup", "--data-dir", service.data]
        assert [piped(*command, target).returncode for target in (copy, service.data / "jobs.sqlite")] == [0, 2]
        service.http.delete(f"/v1/jobs/{endless}")
        expected = service.wait_for(book)["result"]["totals"]
    with closing(sqlite3.connect(copy)) as database, database:
        # As if an earlier build had priced the first trades, and differently.
        database.execute("UPDATE jobs SET status = 'running' WHERE id = ?", (book,))
        stale = {"checkpoint": '{"build": "other"}', "count": "[3, 0, 3e6]"}
        stale["results"] = json.dumps([[[{"id": 1, "price": 1e6, "value": 1e6, "quantity": 1}] * 3, {}]])
        rows = [(book, part, data.encode()) for part, data in stale.items()]
        database.executemany("INSERT OR REPLACE INTO parts VALUES (?, ?, 0, ?)", rows)
    with Service(tmp_path / "restored") as service:
        assert service.job(done["id"]) == done
        assert service.http.delete(f"/v1/jobs/{endless}").json()["progress"] > 0
        assert service.wait_for(book)["result"]["totals"] == expected


def test_retention_gives_the_disk_back(tmp_path):
    with closing(Store(tmp_path, {})) as store:
        job = store.add(Submission("book", "", {("lines", 0): bytes(30 * 2**20)}), "", None, 1)
        store.end(job.id, "cancelled", versions=b"{}")
        assert store.path.stat().st_size > 30 * 2**20
        while store.tidy(float("inf")):
            pass
        assert store.path.stat().st_size < 2**17


def test_a_damaged_store_and_a_lost_scheduler_show(tmp_path):
    def working(part):
        return f'asian_pricer_working{{part="{part}"}} 1.0' in service.http.get("/metrics").text

    with Service(tmp_path, scheduler=f"tcp://127.0.0.1:{free_port()}") as service:
        service.post(desks.months(2000), "/v1/jobs")
        ready = service.http.get("/readyz").json()
        assert ready["status"] == "degraded"
        assert [*ready["problems"]] == ["scheduler"]
        assert working("store")
        assert not working("scheduler")
        with closing(sqlite3.connect(service.data / "jobs.sqlite")) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with (service.data / "jobs.sqlite").open("r+b") as file:
            file.seek(3 * 4096)
            file.write(b"\xff" * 8 * 4096)
        service.advance_until(lambda: "store" in service.http.get("/readyz").json()["problems"], step=1)
        assert not working("store")
        assert service.post(trade())["price"] == price()


def test_every_reply_job_and_book_gives_its_versions(service):
    for response in (service.http.post("/v1/price", json=trade()), service.http.get("/v1/nothing")):
        assert {name: response.headers[f"x-{name}-version"] for name in VERSIONS} == VERSIONS
    book = {"trades": [trade() | {"id": 10**400}]}
    job = service.wait_for(service.post(book, "/v1/jobs")["id"])
    assert job["versions"] == job["result"]["versions"] == service.post(book, "/v1/book")["versions"] == VERSIONS
    content = service.http.post("/v1/book", json=book, headers={"Accept": FORMATS["xlsx"].media_type}).content
    workbook = openpyxl.load_workbook(io.BytesIO(content))
    assert workbook["results"]["A2"].value == str(10**400)
    assert dict(workbook["totals"].values).items() >= VERSIONS.items()


def test_a_job_belongs_to_its_keys_name(tmp_path):
    def call(key, verb="GET", path="/v1/jobs", **more):
        return service.http.request(
            verb, path, headers={"Authorization": f"Bearer {key}", "Idempotency-Key": "a"}, **more
        )

    def jobs_of(key):
        return {job["id"] for job in call(key).json()["jobs"]}

    with Service(tmp_path, api_keys="old=secret,other", named_api_keys="crude=first") as service:
        old, other, first = (call(key, "POST", json=trade()).json()["id"] for key in ("old=secret", "other", "first"))
    with Service(tmp_path, api_keys="other", named_api_keys="crude=old=secret, crude=second") as service:
        assert jobs_of("second") == jobs_of("old=secret") == {old, first}
        assert jobs_of("other") == {other}
        assert call("first").status_code == 401
    lines = [json.loads(line) for line in service.log.read_text().splitlines()]
    assert {line["caller"][:4] for line in lines if "caller" in line} == {"crud", "key-"}
    assert not any(key in service.log.read_text() for key in ("secret", "first", "second"))


@pytest.mark.parametrize("keys", ["no-name", "=key", "a b=key", "a=key,b=key", "a="])
def test_a_malformed_named_key_is_rejected(keys):
    with pytest.raises(ValidationError, match="give"):
        Settings(named_api_keys=keys)


def test_readiness_does_not_wait_for_the_check_of_the_store(tmp_path, monkeypatch):
    checked = threading.Event()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr("service.jobs.store.damage_of", lambda _: checked.wait(60) and "it is damaged")
    with TestClient(create_app(Settings(data_dir=tmp_path)), base_url="http://localhost") as client:
        assert client.get("/readyz").json()["status"] == "ready"
        checked.set()
        wait_until(lambda: client.get("/readyz").json().get("problems") == {"store": "it is damaged"})


def test_listening_openly_with_no_keys_is_warned_of(caplog):
    check_exposure(Settings(host="0.0.0.0", no_auth=True, named_api_keys="desk=secret"))
    assert not caplog.records
    check_exposure(Settings(host="0.0.0.0", no_auth=True))
    assert "no API key is set" in caplog.text
