import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def outside_data():
    """The folder of other people's files, which is no part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MLFP_OUTSIDE_DATA", default))
    if not folder.is_dir():
        pytest.skip("the outside data are absent; set MLFP_OUTSIDE_DATA to their folder")
    return folder
