import os
import stat
import sys

import pytest

from pyomo_mlfp._atomic import replacing

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions and fcntl")


def save(path, content):
    with replacing(path) as file:
        file.write(content)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_overwriting_keeps_the_permissions_and_a_link(tmp_path, mode):
    path, link = tmp_path / "file", tmp_path / "link"
    save(path, b"old")
    path.chmod(mode)
    link.symlink_to(path)
    save(link, b"new")
    assert (stat.S_IMODE(path.stat().st_mode), path.read_bytes()) == (mode, b"new")
    assert link.is_symlink() and len(list(tmp_path.iterdir())) == 2


def test_a_new_file_gets_the_usual_permissions(tmp_path):
    save(tmp_path / "ours", b"")
    (tmp_path / "usual").touch()
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "usual").stat().st_mode


@pytest.mark.parametrize("is_refused", [False, True])
def test_the_full_sync_of_macos_is_used_and_may_be_refused(tmp_path, monkeypatch, is_refused):
    def control(handle, command):
        calls.append(command)
        if is_refused:
            raise OSError("not supported")

    calls = []
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", control)
    monkeypatch.setattr(
        os, "fsync", lambda handle: calls.append(stat.S_ISREG(os.fstat(handle).st_mode))
    )
    save(tmp_path / "file", b"run")
    # The file by fsync only if need be, and then its folder.
    assert calls == [51, *[True] * is_refused, False]
