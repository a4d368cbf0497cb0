import shutil
from contextlib import ExitStack

import pytest

from tests.support.cluster import Cluster


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Yield a cluster, and check afterwards that none of its processes left loopback."""
    pytest.importorskip("distributed")
    if not shutil.which("openssl"):
        pytest.skip("making the certificates needs openssl")
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        yield Cluster(folder, stack)
    assert not [log.name for log in folder.glob("*.log") if "LEFT LOOPBACK" in log.read_text()]
