"""A real scheduler and two worker processes, on loopback and under mutual TLS."""

import shutil
import socket
import ssl
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil
import pytest

from service.jobs.cluster import security_for
from service.jobs.cluster_worker import supervise
from service.settings import CannotStartError, Settings
from tests.support.docs import ROOT, code_blocks
from tests.support.harness import BIN, Process, Service, free_port, plain, standard, wait_until
from tests.support.jobs import direct, result_of, start

pytest.importorskip("distributed")
pytestmark = pytest.mark.systems
GUARD = {"PYTHONPATH": str(Path(__file__).parent / "loopback_only")}
LONG = standard(method=plain(5_000_000))  # three rounds of two workers, so that a fault finds it under way


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.port = folder, stack, free_port()
        self.address = f"tls://127.0.0.1:{self.port}"
        (recipe,) = (block for block in code_blocks("docs/operations.md", "sh") if "openssl" in block)
        subprocess.run(["sh", "-ec", recipe], cwd=folder, check=True, capture_output=True)
        self.files = {
            name: folder / "certs" / file
            for name, file in (("ca", "ca.pem"), ("cert", "node.pem"), ("key", "node.key"))
        }
        self.environment = GUARD | {f"ASIAN_PRICER_TLS_{name.upper()}": str(path) for name, path in self.files.items()}
        self.start_scheduler()
        self.workers = [self.start_worker(f"worker-{number}") for number in range(2)]
        self.service = stack.enter_context(Service(folder, scheduler=self.address, environment=self.environment))
        self.wait_for_workers()

    def start_scheduler(self):
        command = [
            BIN / "dask",
            "scheduler",
            "--host",
            "127.0.0.1",
            "--port",
            self.port,
            "--protocol",
            "tls",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0", "--tls-ca-file", self.files["ca"]]
        command += ["--tls-cert", self.files["cert"], "--tls-key", self.files["key"]]
        environment = GUARD | {"DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": "[]"}
        self.scheduler = self.stack.enter_context(Process(command, self.folder / "scheduler.log", environment))

    def start_worker(self, name, **environment):
        command = [BIN / "asian-pricer", "worker", self.address]
        return self.stack.enter_context(Process(command, self.folder / f"{name}.log", self.environment | environment))

    def wait_for_workers(self):
        wait_until(lambda: "asian_pricer_workers 2.0" in self.service.http.get("/metrics").text, 90)

    def dask_process(self):
        return next(child for child in self.workers[0].process.children() if "spawn_main" in " ".join(child.cmdline()))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("making the certificates needs openssl")
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        yield Cluster(folder, stack)
    assert not [log.name for log in folder.glob("*.log") if "LEFT LOOPBACK" in log.read_text()]


@pytest.fixture(scope="module")
def local():
    return direct(LONG)


@pytest.mark.parametrize("fault", ["none", "killed worker", "frozen worker", "restarted scheduler"])
def test_the_result_equals_the_local_one(cluster, local, fault):
    cluster.wait_for_workers()
    job = start(cluster.service, LONG)
    assert cluster.service.wait_for(job, progress=0.05)["status"] == "running"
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
