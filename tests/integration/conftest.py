import pytest

from tests.support.kafka import Kafka


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """One broker for each test process. A test that harms a broker starts its own."""
    with Kafka(tmp_path_factory.mktemp("kafka")) as cluster:
        yield cluster
