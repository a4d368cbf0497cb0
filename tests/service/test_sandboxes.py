"""The service on small and read-only disks, and as a container's first process, in namespaces of its own."""

import shlex
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.support import desks
from tests.support.harness import BIN, Service, plain, standard, wait_until
from tests.support.trades import price, trade


def has_namespaces():
    probe = ["unshare", "--mount", "--pid", "--fork", "mount", "-t", "tmpfs", "none", "/mnt"]
    return shutil.which("unshare") and not subprocess.run(probe, capture_output=True, check=False).returncode


pytestmark = [pytest.mark.systems, pytest.mark.skipif(not has_namespaces(), reason="needs root and namespaces")]


def sandboxed(folder, mounts, *namespaces, **settings):
    """Start a service after a shell script that only it sees the effects of. The script has the folder as $DATA."""
    (data := folder / "data").mkdir(exist_ok=True)
    script = f'DATA={shlex.quote(str(data))}; {mounts}; exec "$0" serve --data-dir "$DATA" "$@"'
    command = ["unshare", "--mount", *namespaces, "sh", "-ec", script, BIN / "asian-pricer"]
    return Service(folder, command=command, **settings)


def problem(service):
    return service.http.get("/readyz").json().get("problems", {}).get("store", "")


def test_a_store_that_has_filled_its_disk_says_so_and_recovers_as_jobs_expire(tmp_path):
    small_disk, book = 'mount -t tmpfs -o size=12m none "$DATA"', desks.months(1000)
    with sandboxed(tmp_path, small_disk, retention_days=8 / 86400) as service:
        endless, jobs = service.post(standard(method=plain(10**11)), "/v1/jobs")["id"], []
        padded = book | {"trades": [entry | {"tags": {"note": f"{entry['id']:x<500}"}} for entry in book["trades"]]}
        while (response := service.http.post("/v1/jobs", json=padded)).status_code == 202:
            jobs.append(response.json()["id"])
        assert response.status_code == 503
        assert "disk is full" in response.text
        assert len(jobs) > 2
        wait_until(lambda: "disk is full" in problem(service))
        # Another program takes what is left, and still a job can be cancelled.
        filler = Path(f"/proc/{service.popen.pid}/root{service.data}/filler")
        with suppress(OSError):
            filler.write_bytes(bytes(12 * 2**20))
        assert {service.http.delete(f"/v1/jobs/{job}").status_code for job in (endless, *jobs)} == {200}
        wait_until(lambda: not problem(service))
        assert service.wait_for(service.post(book, "/v1/jobs")["id"])["result"]["totals"]["priced"] == 1000
        assert filler.exists()


def test_a_book_job_ends_under_a_read_only_root(tmp_path):
    read_only = 'mount --bind "$DATA" "$DATA"; for m in / /tmp /var/tmp; do ! mountpoint -q $m || '
    read_only += "mount -o remount,bind,ro $m; done; ! touch /tmp/probe-$$"
    with sandboxed(tmp_path, read_only) as service:
        job = service.wait_for(service.post(desks.months(3000), "/v1/jobs")["id"], seconds=60)
        assert job["result"]["totals"]["priced"] == 3000
        assert (service.data / "tmp").is_dir()


def test_a_service_that_starts_on_a_read_only_disk_recovers_with_it(tmp_path):
    with Service(tmp_path) as service:
        earlier = service.wait_for(service.post(trade(), "/v1/jobs")["id"])
    with sandboxed(tmp_path, 'mount --bind "$DATA" "$DATA"; mount -o remount,bind,ro "$DATA"') as service:
        wait_until(lambda: problem(service))
        assert service.http.post("/v1/jobs", json=trade()).status_code == 503
        remount = ["mount", "-o", "remount,bind,rw", service.data]
        subprocess.run(["nsenter", "--mount", "--target", str(service.popen.pid), *remount], check=True)
        wait_until(lambda: not problem(service))
        assert service.wait_for(service.post(trade(), "/v1/jobs")["id"])["result"]["price"] == price()
        assert service.job(earlier["id"]) == earlier


def test_as_the_first_process_it_leaves_no_zombies_and_passes_signals_on(tmp_path):
    with sandboxed(tmp_path, "true", "--pid", "--fork", "--mount-proc") as service:
        service.wait_for(service.post(trade(), "/v1/jobs")["id"])
        (first,), workers = service.process.children(), service.workers()
        workers[0].parent().kill()  # the fork server, whose workers become orphans
        assert not psutil.wait_procs(workers, 20)[1]
        first.terminate()
        service.popen.wait(20)
        assert "Finished server process" in service.log.read_text()
