import logging
import os
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

from processor.stream.kafka.embedded import embedded_broker
from tests.support.kafka import Broker, RealBroker, why_no_kafka
from tests.support.workers import Site

# Seeded, and without deadlines: the first example often compiles a kernel.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _restore_logging():
    """A command that a test calls in this process sets up logging for all of it."""
    root, ours = logging.getLogger(), logging.getLogger("processor")
    handlers, levels = list(root.handlers), (root.level, ours.level)
    yield
    root.handlers = handlers
    root.setLevel(levels[0])
    ours.setLevel(levels[1])


@pytest.fixture(scope="session")
def _real_broker(tmp_path_factory):
    if why_no_kafka():
        yield None
    else:
        with RealBroker(tmp_path_factory.mktemp("kafka")) as broker:
            yield broker


@pytest.fixture(scope="session")
def java():
    """For tests that start a real broker of their own."""
    if reason := why_no_kafka():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs a real Kafka broker, and {reason}")


@pytest.fixture(scope="session")
def real_broker(java, _real_broker):
    return _real_broker


@pytest.fixture(scope="session")
def broker(_real_broker):
    """Apache Kafka where it can run, else the embedded broker."""
    if _real_broker:
        yield _real_broker
    else:
        with embedded_broker() as address:
            yield Broker(address)


@pytest.fixture
def site(broker, tmp_path):
    with closing(Site(broker, tmp_path)) as running:
        yield running


@pytest.fixture
def real_site(real_broker, site):
    return site
