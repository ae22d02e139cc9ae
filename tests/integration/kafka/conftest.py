import pytest

from sketchd.kafka.cluster import Cluster


@pytest.fixture
async def connect():
    """Makes clusters from settings, and closes them after the test."""
    clusters = []

    def make(settings):
        clusters.append(Cluster(settings))
        return clusters[-1]

    yield make
    for cluster in clusters:
        await cluster.close()


@pytest.fixture
def cluster(kafka, connect):
    return connect(kafka.settings())
