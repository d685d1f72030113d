import errno
import os
import stat
import time

import pytest

from fastroute import InputError
from fastroute.store.atomic import atomic_write, remove_leftovers, require_writable


def write(path, text, **options):
    with atomic_write(path, **options) as temporary:
        temporary.write_text(text)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "file").write_text("old")
    return tmp_path / "file"


def test_the_old_file_stands_until_the_new_one_is_whole(file):
    file.chmod(0o640)
    with atomic_write(file) as temporary:
        temporary.write_text("new")
        assert file.read_text() == "old"
    assert file.read_text() == "new"
    assert stat.S_IMODE(file.stat().st_mode) == 0o640
    assert os.listdir(file.parent) == ["file"]


def test_a_failure_leaves_the_old_file_and_nothing_else(file):
    with pytest.raises(InputError, match="disk is full; the earlier"), atomic_write(file):
        raise OSError(errno.ENOSPC, "No space left on device")
    with pytest.raises(KeyboardInterrupt), atomic_write(file):
        raise KeyboardInterrupt
    assert file.read_text() == "old"
    assert os.listdir(file.parent) == ["file"]


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_file_that_appears_during_the_write_is_kept(tmp_path, monkeypatch, hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links")

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    file = tmp_path / "file"
    with pytest.raises(InputError, match="already exists"), atomic_write(file, overwrite=False):
        write(file, "theirs", overwrite=False)
    assert file.read_text() == "theirs"
    assert os.listdir(tmp_path) == ["file"]


def test_links_and_pipes_are_written_through(file, tmp_path):
    (tmp_path / "link").symlink_to(file)
    write(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink() and file.read_text() == "new"

    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write(tmp_path / "pipe", "piped")
    assert os.read(reader, 10) == b"piped"
    os.close(reader)


@pytest.mark.parametrize("name", ["n" * 255, "道" * 85, "𝒙" * 63])  # noqa: RUF001
def test_the_longest_names_work(tmp_path, name):
    write(tmp_path / name, "new")
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing/run.h5", "does not exist"),
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("file/run.h5", "not a directory"),
        ("n" * 300, "too long"),
        ("", "not a file name"),
    ],
)
def test_an_unwritable_name_is_explained(file, monkeypatch, name, cause):
    monkeypatch.chdir(file.parent)
    with pytest.raises(InputError, match=cause):
        require_writable(name)
    assert os.listdir() == ["file"]


def test_only_old_leftovers_of_this_file_are_removed(file):
    names = [".file.0123456789ab.tmp", ".file.ba9876543210.tmp", ".other.0123456789ab.tmp"]
    for name, age in zip(names, (100, 0, 100), strict=True):
        (file.parent / name).touch()
        os.utime(file.parent / name, (time.time() - age,) * 2)
    remove_leftovers(file, time.time() - 50)
    assert sorted(os.listdir(file.parent)) == [*names[1:], "file"]
