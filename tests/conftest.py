import signal
import threading

import pytest
from hypothesis import settings

from fracinfer.equations.codegen.native import FAULTS
from tests.studies import QUICK, decay_study

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_works():
    """A shell starts a background job with that signal ignored, and some tests send it."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def no_index_was_out_of_bounds():
    """In the checked mode: also where a sampler, or the test itself, has caught the error."""
    yield
    faults, FAULTS[:] = FAULTS[:], []
    assert not faults


@pytest.fixture(scope="session")
def decay_fit():
    return decay_study().fit(**QUICK)
