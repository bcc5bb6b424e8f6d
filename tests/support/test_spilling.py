import errno
import mmap
import os
import resource
import tempfile
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from cachebench.support import progress, spilling
from cachebench.support.errors import OutputError
from cachebench.support.spilling import GrowingArray, gathered, long_array


@pytest.fixture(autouse=True)
def _spill_early(monkeypatch, tmp_path):
    monkeypatch.setattr(spilling, "SPILL_BYTES", 1000)
    monkeypatch.setattr(spilling, "PIECE", 64)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@contextmanager
def room_for(size):
    """Writes past `size` bytes fail, as on a full disk. Yields the notices that are given."""
    limits, notices = resource.getrlimit(resource.RLIMIT_FSIZE), []
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        with progress.watched_by(SimpleNamespace(notice=notices.append)):
            yield notices
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def is_in_a_file(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(getattr(array, "obj", array), mmap.mmap)


def grown(length):
    growing = GrowingArray(np.int32)
    for start in range(0, length, 70):
        growing.extend(np.arange(start, min(start + 70, length)))
    assert len(growing) == length
    return growing.array()


@pytest.mark.parametrize("length", [0, 249, 250, 5000])
def test_only_a_long_array_is_in_a_file_and_the_file_has_no_name(length, tmp_path):
    arrays = long_array(length, np.int32), long_array(length, np.int32, -1), grown(length)
    assert [array.tolist() for array in arrays] == [[0] * length, [-1] * length, [*range(length)]]
    assert all(is_in_a_file(a) == (length >= 250) and a.flags.writeable for a in arrays)
    assert not list(tmp_path.iterdir())


def test_gathering_is_indexing():
    values, places = np.arange(50.0), np.random.default_rng(0).integers(50, size=1000)
    assert np.array_equal(gathered(values, places), values[places])


def test_a_system_that_cannot_claim_room_writes_zeros(monkeypatch):
    monkeypatch.delattr(os, "posix_fallocate", raising=False)
    array = long_array(1001, np.int8)
    assert is_in_a_file(array) and array.tolist() == [0] * 1001


@pytest.mark.parametrize("room", [0, 500, 3001])
def test_on_a_full_disk_arrays_stay_in_memory_and_lose_nothing(room):
    with room_for(room) as notices:
        zeros, counted = long_array(5000, np.int32), grown(5000)
    assert zeros.tolist() == [0] * 5000 and counted.tolist() == [*range(5000)]
    assert not is_in_a_file(zeros) and not is_in_a_file(counted)
    assert len(set(notices)) == 1 and os.strerror(errno.EFBIG) in notices[0]


def test_with_neither_disk_nor_memory_the_error_names_the_folder_and_the_remedy(tmp_path):
    with room_for(0), pytest.raises(OutputError, match=f"written in {tmp_path}.*Set TMPDIR"):
        long_array(2**50, np.int8)
