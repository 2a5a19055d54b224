import tempfile

import pytest


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path, monkeypatch):
    """Searches that end in an error save their runs there."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
