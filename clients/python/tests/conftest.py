import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from devcluster import PATIENCE, dev_cluster
from forms import FORMS, connect

import terrace


@pytest.fixture(scope="session")
def cluster():
    with dev_cluster(Path(__file__).with_name("cluster.yaml")) as cluster:
        yield cluster


@pytest.fixture(params=FORMS)
def client(request, cluster):
    """A client of sidecar 0, in each form."""
    with connect(request.param, cluster.addresses[0]) as client:
        yield client


@pytest.fixture
def blocking(cluster):
    with terrace.Client(cluster.addresses[0]) as client:
        yield client


@pytest.fixture
def other(cluster):
    """A client of sidecar 1."""
    with terrace.Client(cluster.addresses[1]) as client:
        yield client


@pytest.fixture
def cache(client):
    return client.cache("default")


@pytest.fixture
def empty_cache(client, other):
    name = uuid.uuid4().hex
    client.create_cache(name)
    yield client.cache(name)
    other.destroy_cache(name)


@pytest.fixture
def django_cache(cluster):
    # Not at the top: the conformance cases run without Django too.
    import django_site  # noqa: F401
    from django.core.cache import caches
    from django.test import override_settings

    options = {"address": cluster.addresses[0], "startup_timeout": PATIENCE}
    backend = {"BACKEND": "terrace.django.TerraceCache", "LOCATION": "default", "OPTIONS": options}
    with override_settings(CACHES={"default": backend}):
        caches["default"].clear()
        yield caches["default"]


@pytest.fixture
def key():
    return uuid.uuid4().hex


@pytest.fixture
def threads():
    with ThreadPoolExecutor(32) as threads:
        yield threads


@pytest.fixture(autouse=True)
def no_errors_are_logged(caplog):
    yield
    assert [record.getMessage() for record in caplog.get_records("call") if record.levelname == "ERROR"] == []
