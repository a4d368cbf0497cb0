import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the service runs; and the test workers share few cores

import pytest
from hypothesis import settings

import asian_pricer
from asian_pricer.core.limits import limits
from tests.support.blotters import text
from tests.support.harness import Service

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.get_closest_marker("starts_first") is None)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A real service with default settings."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def limit(monkeypatch):
    def lower(name, value):
        monkeypatch.setenv(f"ASIAN_PRICER_{name.upper()}", str(value))
        limits.cache_clear()

    yield lower
    limits.cache_clear()


@pytest.fixture
def priced(tmp_path):
    def run(trades, market=None, previous=None, **options):
        def saved(files):
            for name, content in (files or {}).items():
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
            return [tmp_path / name for name in files or ()]

        content = text(trades) if isinstance(trades, list) else trades
        return asian_pricer.price_book(saved({"trades": content}), saved(market), previous=saved(previous), **options)

    return run
