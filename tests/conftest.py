import pytest
from hypothesis import settings
from samples import simulate

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def df():
    return simulate()
