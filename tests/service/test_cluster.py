"""A real scheduler and two worker processes, on loopback and under mutual TLS."""

import shutil
import socket
import ssl
from contextlib import suppress

import httpx
import psutil
import pytest

import asian_pricer
from service.jobs.cluster import security_for
from service.jobs.cluster_worker import supervise
from service.settings import CannotStartError, Settings
from tests.support import small_desk
from tests.support.cluster import GUARD
from tests.support.docs import ROOT
from tests.support.harness import plain, standard
from tests.support.jobs import direct, result_of, start
from tests.support.trades import MODELS, trade

pytest.importorskip("distributed")
pytestmark = pytest.mark.systems
LONG = standard(method=plain(5_000_000))  # three rounds of two workers


@pytest.fixture(scope="module")
def local():
    return direct(LONG)


@pytest.mark.parametrize("fault", ["none", "killed worker", "frozen worker", "restarted scheduler"])
def test_the_result_equals_the_local_one(cluster, local, fault):
    cluster.wait_for_workers()
    with cluster.hold(after=3) as held:  # two calls prepare the simulation, and one runs a chunk
        job = start(cluster.service, LONG)
        held.wait_for(2)
        assert cluster.service.job(job)["status"] == "running"
        victim = cluster.dask_process()
        if fault == "killed worker":
            victim.kill()
        elif fault == "frozen worker":
            victim.suspend()
        elif fault == "restarted scheduler":
            cluster.scheduler.__exit__()
            cluster.start_scheduler()
    assert result_of(cluster.service.wait_for(job)) == local
    assert not cluster.service.workers()  # the cluster did the work
    if fault == "frozen worker":
        victim.resume()


def test_a_book_crosses_the_scheduler(cluster):
    """Its last call takes and returns buffers, which local workers get without a copy."""
    cluster.wait_for_workers()
    book = small_desk.json_book()
    result = result_of(cluster.service.wait_for(start(cluster.service, book)))
    assert result["totals"]["value"] == asian_pricer.price_book(book).totals.value


def test_an_invalid_request_comes_back_with_its_field(cluster):
    cluster.wait_for_workers()
    body = trade(**MODELS["nig"]) | {"method": {"variance_reduction": ["conditional"]}}
    job = cluster.service.wait_for(start(cluster.service, body))
    assert job["status"] == "failed"
    assert job["error"]["errors"][0]["field"] == "method.variance_reduction"


def test_a_worker_of_another_version_is_rejected(cluster, tmp_path):
    for package in ("asian_pricer", "gpu_kernels", "cpu_fallback", "service"):
        shutil.copytree(ROOT / package, tmp_path / package)
    with (tmp_path / "asian_pricer" / "__init__.py").open("a") as source:
        source.write("# another release\n")
    cluster.wait_for_workers()
    foreign = cluster.start_worker("foreign", PYTHONPATH=f"{tmp_path}:{GUARD['PYTHONPATH']}")
    assert foreign.popen.wait(60) == 2
    assert "install the same on both" in foreign.log.read_text()


def test_a_peer_without_a_certificate_is_turned_away(cluster):
    context = ssl.create_default_context(cafile=cluster.files["ca"])
    context.check_hostname = False

    def greeting():
        with socket.create_connection(("127.0.0.1", cluster.port), 10) as raw, suppress(ssl.SSLError, ConnectionError):
            return context.wrap_socket(raw).recv(1)
        return b""

    assert not greeting()
    context.load_cert_chain(cluster.files["cert"], cluster.files["key"])
    assert greeting()


def test_no_part_serves_plain_http(cluster):
    cluster.wait_for_workers()
    processes = (cluster.scheduler.process, cluster.dask_process())
    ports = [
        connection.laddr.port
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert len(ports) == 4
    for port in ports:
        try:
            status = httpx.get(f"http://127.0.0.1:{port}/health", trust_env=False).status_code
        except httpx.TransportError:
            status = None
        assert status in (404, None)


def test_off_loopback_needs_mutual_tls():
    """These are refused before any socket is opened."""
    for address in ("tcp://scheduler.invalid:8786", "tls://scheduler.invalid:8786"):
        with pytest.raises(CannotStartError, match="mutual TLS"):
            security_for(address, Settings())
    with pytest.raises(CannotStartError, match="mutual TLS"):
        supervise("tcp://127.0.0.1:1", "worker.invalid", Settings())
