import pytest

from tests.support.harness import Harness


@pytest.fixture
def url(request, tmp_path):
    """An empty database: SQLite, unless the test is parametrised for Postgres."""
    if getattr(request, "param", "sqlite") == "postgres":
        return request.getfixturevalue("postgres").new_database()
    return f"sqlite:///{tmp_path / 'precede.db'}"


@pytest.fixture
def unchecked(url):
    harness = Harness(url)
    yield harness
    harness.database.close()


@pytest.fixture
def lab(unchecked):
    """Whatever a test does, its log must verify afterwards."""
    yield unchecked
    assert unchecked.problems() == []
