"""A real scheduler, two workers and a service, on loopback and under mutual TLS."""

import subprocess
from pathlib import Path

from tests.support import holds
from tests.support.docs import ROOT, code_blocks
from tests.support.harness import BIN, Process, Service, free_port, wait_until

# With this checkout on the path, every process runs the code under test, whichever copy is installed.
GUARD = {"PYTHONPATH": f"{Path(__file__).parent / 'cluster_site'}:{ROOT}"}


class Cluster:
    """Its processes end with the `stack`, and write their logs in the `folder`."""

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
        self._holds = folder / "holds"
        self._holds.mkdir()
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
        environment = self.environment | {"TEST_HOLDS": str(self._holds)} | environment
        return self.stack.enter_context(Process(command, self.folder / f"{name}.log", environment))

    def hold(self, after):
        """Return a context in which the workers' calls wait, once so many have passed."""
        return holds.hold(self._holds, "job", after=after)

    def wait_for_workers(self):
        wait_until(lambda: "asian_pricer_workers 2.0" in self.service.http.get("/metrics").text, 90)

    def dask_process(self):
        return next(child for child in self.workers[0].process.children() if "spawn_main" in " ".join(child.cmdline()))
