"""Every kind of job has one result: from the library, the command line, a call, a local job and a cluster's job."""

import json
from typing import get_args

import pytest

import asian_pricer
from service import examples
from service.analyses import ANALYSES
from service.routes.jobs import Kind
from tests.definition.desks import Desk
from tests.support import desks, small_desk
from tests.support.command_line import piped
from tests.support.controlled import Service
from tests.support.harness import plain, standard
from tests.support.trades import MODELS, trade

pytestmark = pytest.mark.systems

_INVALID = {"id": "bad", "option": small_desk.OPTIONS["month"] | {"strike": "high"}, "tags": {"desk": "Flow"}}
_STRIP = {"option": small_desk.OPTIONS["new"] | {"period": "2027-05/2027-07"}, "market": small_desk.market()}
_SIMULATED = [trade() | {"method": plain(2048, seed=seed)} for seed in range(3)] + [trade(**MODELS["heston"])]

_MIXED = [
    {part: examples.PRICE[name][part] for part in ("option", "market")}
    for name in ("auto", "a digital", "a month of front futures", "cash dividends")
]
_DRAWN = Desk(0)

# Each is a name, a body, and the number of its trades that fail. A body is JSON, or the parts of a form as
# `small_desk.form` gives them, whose options are in its mapping.
BOOKS = [
    ("JSON", small_desk.json_book(trades=[*small_desk.json_book()["trades"], _INVALID]), 1),
    ("JSON with absolute moves", small_desk.json_book(risk={"absolute": ["WTI"], "window": 4}), 0),
    ("files", small_desk.form(more_rows="A-7,Flow,APO,BRENT,Jul-27,Buy,1,Call,high,1.00\n"), 1),
    ("several trades in a piece", desks.with_history(desks.hedged(300), 12) | {"greeks": "all"}, 0),
    ("simulated", {"trades": _SIMULATED, "greeks": ["delta"], "shifts": {"price": [-0.1, 0.1]}}, 0),
    ("priced alone and in columns", {"trades": _MIXED, "greeks": "all"}, 0),
    ("drawn, with every kind of move", _DRAWN.book_with_moves(_DRAWN.days[0]), 6),
    ("drawn, since an earlier day", _DRAWN.book_since(_DRAWN.days[0], _DRAWN.days[-1]), 6),
]
# By kind of job, and then by name.
SAMPLES = {
    "price": {
        "formula": trade() | {"greeks": "all"},
        "simulated in several chunks": standard(method=plain(2_000_000)),
        "simulated to a tolerance": trade(**MODELS["heston"]) | {"method": {"tolerance": 0.02}, "greeks": ["delta"]},
        "strip": _STRIP | {"greeks": "all"},
        "simulated strip": _STRIP | {"method": plain(4096)},
    },
    "book": {name: body for name, body, _ in BOOKS},
    **{route.removeprefix("/"): dict(bodies) for route, bodies in examples.ANALYSES.items()},
}
SAMPLES["scenarios"] |= {"simulated": trade(**MODELS["heston"]) | {"vary": {"spot": [90, 100, 110]}}}
_COMMANDS = ("price", "compare", "solve-strike", "book")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("local"), threads=2, max_sync_seconds=600) as running:
        yield running


def save_parts(form, folder):
    """Write the files of a form, and return their paths by the name of their part."""
    paths = {}
    for part, name, text in form:
        path = folder / part / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode())
        paths.setdefault(part, []).append(path)
    return paths


def from_the_library(kind, body, folder):
    if isinstance(body, list):
        paths = save_parts(body, folder)
        (mapping,) = paths.pop("mapping", [None])
        reply = asian_pricer.price_book(paths.pop("files"), mapping=mapping, **paths)
    elif kind == "book":
        reply = asian_pricer.price_book(body)
    else:
        function = "sample_paths" if kind == "paths" else kind.replace("-", "_")
        reply = getattr(asian_pricer, function)(**body)
    return reply.model_dump(mode="json", exclude_none=True)


def from_the_command_line(kind, body, folder):
    if isinstance(body, list):
        paths = save_parts(body, folder)
        trades = paths.pop("files")
        flags = [f"--{part}={path}" for part in paths for path in paths[part]]
        ended = piped(kind, *trades, *flags)
    else:
        ended = piped(kind, "-", given=json.dumps(body))
    assert ended.stdout, ended.stderr
    return json.loads(ended.stdout)


def post(service, route, body):
    content = {"files": small_desk.as_upload(body)} if isinstance(body, list) else {"json": body}
    reply = service.http.post(route, **content)
    assert reply.is_success, reply.text
    return reply.json()


def from_a_job(service, kind, body):
    job = service.wait_for(post(service, f"/v1/jobs?kind={kind}", body)["id"])
    assert job["status"] == "succeeded", job
    return job["result"]


def without_timings(value):
    if isinstance(value, dict):
        return {name: without_timings(inner) for name, inner in value.items() if name != "elapsed_ms"}
    return [*map(without_timings, value)] if isinstance(value, list) else value


def test_every_kind_of_job_has_a_sample():
    assert {kind for kind, bodies in SAMPLES.items() if bodies} == {*get_args(Kind), *ANALYSES}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind, bodies in SAMPLES.items() for name in bodies])
def test_every_route_gives_the_same_result(local, cluster, tmp_path, kind, name):
    body = SAMPLES[kind][name]
    expected = from_the_library(kind, body, tmp_path)
    if kind == "book":  # routes could agree on a book whose every trade fails
        assert expected["totals"]["failed"] == next(failed for book, _, failed in BOOKS if book == name)
    cluster.wait_for_workers()
    results = {
        "call": post(local, f"/v1/{kind}", body),
        "local job": from_a_job(local, kind, body),
        "cluster's job": from_a_job(cluster.service, kind, body),
    }
    if kind in _COMMANDS:
        results["command line"] = from_the_command_line(kind, body, tmp_path)
    assert not cluster.service.workers()  # the cluster did the work
    for route, result in results.items():
        assert without_timings(result) == without_timings(expected), route
