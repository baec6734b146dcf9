import pytest
from hypothesis import settings

from tests.studies import QUICK, decay_study

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def decay_fit():
    return decay_study().fit(**QUICK)
