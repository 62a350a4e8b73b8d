import os

import pytest
from hypothesis import settings

from support import SHARED_DATA

# Tests already fill the cores through xdist; threads on top of that only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public recordings are absent; set SPIKEGATE_DATA to their folder")
    return SHARED_DATA
