"""The synchronous routes of a real service."""

import json
import re
import socket

import pytest

from service import examples
from tests.support.harness import plain, standard
from tests.support.trades import MODELS, price, trade

EXAMPLES = [("/price", examples.PRICE), ("/book", examples.BOOK), *examples.ANALYSES.items()]
BODY = json.dumps(trade())


@pytest.mark.parametrize(
    ("route", "body"), [pytest.param(route, body, id=name) for route, named in EXAMPLES for name, body in named.items()]
)
def test_every_example_in_swagger_ui_runs(service, route, body):
    assert service.post(body, f"/v1{route}")


def test_each_listed_method_has_an_example(service):
    offered = service.http.get("/openapi.json").json()["paths"]["/v1/price"]["post"]["requestBody"]["content"][
        "application/json"
    ]["examples"]
    for method in service.http.get("/v1/methods").json()["methods"]:
        assert service.post(offered[method["name"]]["value"])["method"]["name"] == method["name"]


def test_a_reply(service):
    reply = service.post(trade(quantity=-2) | {"method": {"name": "convolution"}})
    assert reply.pop("elapsed_ms") > 0
    assert reply.pop("error_estimate") < 1e-8
    fixings = {"count": 12, "past": 0, "first": 1 / 12, "last": 1}
    assert reply == {
        "price": price("convolution"),
        "value": -2 * price("convolution"),
        "quantity": -2,
        "method": {"name": "convolution"},
        "fixings": fixings,
        "warnings": [],
        "notices": [],
    }


def test_the_pages_need_no_internet(service):
    for page in ("/", "/docs"):
        links = re.findall(r'(?:src|href)="([^"]+)"', service.http.get(page).text)
        assert len(links) >= 3
        assert all(service.http.get(link).status_code == 200 for link in links if "//" not in link)
        assert not [link for link in links if "//" in link]


def test_readiness_names_the_back_end_and_why(service):
    ready = service.http.get("/readyz").json()
    assert ready["backends"][ready["backend"]]["available"]
    assert ready["backend"] == "cuda" or "cuda is not available" in ready["reason"]


@pytest.mark.parametrize(
    ("content", "field"),
    [
        ("", "body"),
        ('{"option": ', "body"),
        (b"\xff\xfe\xfa", "body"),
        ("[]", ""),
        (BODY.replace("0.3", "NaN"), "market.volatility"),
        (BODY.replace("0.3", "1e999"), "market.volatility"),
        (BODY.replace("0.3", "true"), "market.volatility"),
        (BODY.replace("0.3", "9" * 400), "market.volatility"),
        (BODY.replace("0.3", "9" * 10_000), "body"),
        (BODY.replace('"expiry": 1', '"expiry": ' + "9" * 400), "option.expiry"),
        (BODY.replace("12", "1000000000"), "option.fixings.count"),
        (BODY.replace("12", "1e300"), "option.fixings.count"),
        (BODY.replace('"rate"', '"spot": 1, "rate"'), "spot"),
        (BODY.replace('"rate"', '"\\ud800": 1, "rate"'), "market"),
        (BODY.replace('"call"', '"\\ud800"'), "option.type"),
        ("[" * 10**6, "body"),
        ("[" + "[[]]," * 10**6 + "1]", "body"),
        (json.dumps(dict.fromkeys(range(10**5), 1)), "body"),
        ('{"a":' * 33 + "1" + "}" * 33, "body"),
        (BODY.replace('"count": 12', '"at": [' + "1," * 10**7 + "1]"), "body"),
        (BODY.replace('"count": 12', '"at": [' + "1," * 10**5 + "1]"), "option.fixings.at"),
        (json.dumps(trade() | {"method": plain(10**11)}), "method.paths"),
        (
            json.dumps(trade() | {"method": {"name": "monte_carlo", "tolerance": 1e-6, "variance_reduction": []}}),
            "method.tolerance",
        ),
        (json.dumps(trade() | {"method": {"name": "crr", "steps": 5000}}), "method"),
        (json.dumps(trade(**MODELS["heston"]) | {"method": {"steps": 10**7}}), "method.steps"),
    ],
    ids=lambda value: ascii(value[-25:]),
)
def test_bad_input_is_rejected_by_field_and_the_service_lives_on(service, content, field):
    response = service.http.post("/v1/price", content=content)
    assert response.status_code == 422
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["errors"][0]["field"] == field
    assert len(response.content) < 2000
    assert service.post(trade())["price"] == price()


def test_brackets_inside_text_are_not_nesting(service):
    reply = service.post({"trades": [trade() | {"id": '\\"' + "[" * 100}]}, "/v1/book")
    assert reply["totals"]["priced"] == 1


def test_too_much_work_points_to_jobs(service):
    assert "/v1/jobs" in service.http.post("/v1/price", json=standard(method=plain(10**10))).json()["detail"]


def test_a_huge_body_is_rejected_declared_or_not(service):
    with socket.create_connection(("127.0.0.1", service.port)) as connection:
        connection.sendall(b"POST /v1/price HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999999\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 413")
    assert service.http.post("/v1/price", content=(b" " * 2**20 for _ in range(33))).status_code == 413


def test_routing_errors_are_problem_details(service):
    missing, wrong = service.http.get("/v1/nothing"), service.http.get("/v1/price")
    assert missing.json()["status"] == 404
    assert wrong.json()["status"] == 405
    assert wrong.headers["allow"] == "POST"


def test_metrics_and_logs(service):
    service.post(standard(method=plain(640)))
    response = service.http.post("/v1/price", json=trade(), headers={"X-Request-ID": "desk-7"})
    assert response.headers["x-request-id"] == "desk-7"
    assert service.http.get("/healthz", headers={"X-Request-ID": 'a"b'}).headers["x-request-id"] != 'a"b'
    metrics = service.http.get("/metrics").text
    for expected in (
        'request_seconds_count{method="convolution",route="/v1/price",status="200"}',
        "paths_total{backend=",
        "queue_jobs{",
        "backend{backend=",
    ):
        assert f"asian_pricer_{expected}" in metrics
    lines = [json.loads(line) for line in service.log.read_text().splitlines()]
    assert [(line["route"], line["status"]) for line in lines if line.get("request_id") == "desk-7"] == [
        ("/v1/price", 200)
    ]
