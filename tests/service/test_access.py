import pytest

from asian_pricer.engines.paths.backends import probe_backend
from service.access import check_exposure
from service.settings import CannotStartError, Settings
from tests.support.forked import Service
from tests.support.trades import trade

FIRST, SECOND = "first-secret-key", "second-secret-key"


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def test_listening_off_loopback_needs_keys_or_an_explicit_flag():
    with pytest.raises(CannotStartError, match="--no-auth"):
        check_exposure(Settings(host="0.0.0.0"))
    for allowed in (
        Settings(host="0.0.0.0", no_auth=True),
        Settings(host="0.0.0.0", api_keys="k"),
        Settings(host="::1"),
        Settings(),
    ):
        check_exposure(allowed)


def test_keys(tmp_path):
    with Service(tmp_path, api_keys=f"{FIRST}, {SECOND}", log_level="debug") as service:
        http = service.http
        for headers in (
            {},
            bearer("wrong"),
            bearer(FIRST[:-1]),
            {"Authorization": f"Basic {FIRST}"},
            {"Authorization": "Bearer"},
        ):
            refused = http.post("/v1/price", json=trade(), headers=headers)
            assert refused.status_code == 401
            assert refused.headers["www-authenticate"] == "Bearer"
        assert http.get("/metrics").status_code == 401
        assert [http.get(path).status_code for path in ("/healthz", "/readyz", "/docs", "/")] == [200] * 4
        assert http.get("/openapi.json").json()["components"]["securitySchemes"]["ApiKey"]["scheme"] == "bearer"

        same_key = {"Idempotency-Key": "once"}
        owner, other = (
            http.post("/v1/jobs", json=trade(), headers=bearer(key) | same_key).headers["location"]
            for key in (FIRST, SECOND)
        )
        assert owner != other
        for verb, path in (("GET", owner), ("DELETE", owner), ("GET", f"{owner}/events")):
            assert http.request(verb, path, headers=bearer(SECOND)).status_code == 404
        assert [job["id"] for job in http.get("/v1/jobs", headers=bearer(FIRST)).json()["jobs"]] == [
            owner.rsplit("/")[-1]
        ]
        http.get(f"/v1/jobs/{FIRST}?key={FIRST}", headers=bearer(FIRST))
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"secret" not in written


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
    ],
)
def test_with_no_keys_a_page_from_elsewhere_can_neither_submit_nor_read(service, headers):
    for response in (
        service.http.post("/v1/jobs", json=trade(), headers=headers),
        service.http.get("/v1/jobs", headers=headers),
    ):
        assert response.status_code == 403
        assert "access-control-allow-origin" not in response.headers


def test_the_services_own_pages_are_let_in(service):
    assert (
        service.http.post(
            "/v1/price", json=trade(), headers={"Origin": service.url, "Sec-Fetch-Site": "same-origin"}
        ).status_code
        == 200
    )


@pytest.mark.skipif(not isinstance(probe_backend("cuda"), str), reason="there is a GPU")
def test_a_missing_gpu_can_be_a_failed_start(tmp_path):
    with pytest.raises(RuntimeError, match="a GPU is required"):
        Service(tmp_path, require_gpu="true")
