import subprocess

import pytest

from tests.support.forked import Service
from tests.support.harness import BIN


@pytest.mark.systems
@pytest.mark.starts_first
def test_the_whole_schema_gives_no_5xx(tmp_path):
    phases, count = "examples,coverage,fuzzing", 40
    options = ["--checks", "not_a_server_error,response_schema_conformance", "--phases", phases]
    options += ["--max-examples", str(count), "--seed", "1", "--suppress-health-check", "all"]
    with Service(tmp_path, max_sync_seconds=1, max_queue=2, workers=1) as service:
        command = [BIN / "schemathesis", "run", f"{service.url}/openapi.json", *options]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=1500, check=False)
    assert done.returncode == 0, done.stdout[-6000:]
    assert service.log.read_text().count('"message":"request"') > 10 * count
