"""The cache's files, and what its keys depend on."""

import errno
import os
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

import numba
import numpy as np
import pytest

from conicsp.jit import cache
from conicsp.jit.fingerprint import fingerprint

KEY, OTHER_KEY = "a" * 64, "b" * 64


@pytest.fixture
def folders(tmp_path, monkeypatch):
    both = [tmp_path / "first", tmp_path / "second"]
    monkeypatch.setattr(cache, "folders", lambda: both)
    return both


def refuse_writes(monkeypatch, folders, number):
    """Permissions would not stop a superuser."""
    write = Path.write_bytes

    def refusing(path, contents):
        if path.parent not in folders:
            return write(path, contents)
        if number == errno.ENOSPC:
            write(path, contents[:10])
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(Path, "write_bytes", refusing)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"!", lambda b: bytes(len(b))]
)
def test_a_damaged_file_is_a_miss_until_it_is_written_again(folders, damage):
    cache.write(KEY, b"code")
    (path,) = folders[0].iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.read(KEY) is None
    cache.write(KEY, b"code")
    assert cache.read(KEY) == b"code"


def test_a_file_under_another_name_is_a_miss(folders):
    cache.write(KEY, b"one")
    cache.write(OTHER_KEY, b"other")
    one, other = sorted(folders[0].iterdir())
    one.replace(other)
    assert cache.read(OTHER_KEY) is None


@pytest.mark.parametrize("number", [errno.EROFS, errno.EACCES, errno.ENOSPC])
def test_a_folder_that_takes_no_more_is_still_read(folders, monkeypatch, number):
    cache.write(KEY, b"old")
    refuse_writes(monkeypatch, folders[:1], number)
    cache.write(OTHER_KEY, b"new")
    assert (cache.read(KEY), cache.read(OTHER_KEY)) == (b"old", b"new")
    assert [len(list(folder.iterdir())) for folder in folders] == [1, 1]
    refuse_writes(monkeypatch, folders, number)
    with pytest.raises(OSError, match=f"first: {os.strerror(number)}.*second"):
        cache.write(KEY, b"newer")


def test_a_reader_never_sees_half_a_file(folders):
    versions = [bytes([number]) * 200_000 for number in range(4)]

    def write_and_read(contents):
        cache.write(KEY, contents)
        return cache.read(KEY) in versions

    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(write_and_read, versions * 20))


def test_a_full_folder_loses_the_least_recently_used_of_our_files(folders, monkeypatch):
    monkeypatch.setattr(cache, "_FOLDER_BYTES", 3500)
    folders[0].mkdir()
    names = ["notes.nbc", f"{'0' * 32}.{'1' * 32}.tmp", *(f"{digit * 32}.nbc" for digit in "234")]
    for name, used in zip(names, [1, 2, 9, 4, 5], strict=True):
        (folders[0] / name).write_bytes(bytes(1000))
        os.utime(folders[0] / name, (used, 1))
    cache.write(KEY, bytes(1000))
    assert {path.name[0] for path in folders[0].iterdir()} == set("n24a")


def test_a_chosen_folder_is_the_only_one_if_it_can_be_written_to(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    usual = cache.folders()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert cache.folders() == [tmp_path / "conicsp"]
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert cache.folders() == [tmp_path / "conicsp", *usual]


LIBRARY = """
import enum
from typing import NamedTuple
import numpy as np
from numba.extending import overload
from conicsp.jit import helper

FACTOR, TABLE, OFFSET = 2.0, np.array([7, 8]), 11

class Side(enum.Enum):
    LEFT = 21

class Pair(NamedTuple):
    low: float
    high: float

@helper
def inner(x, shift=0.25):
    return Pair(FACTOR * x, TABLE[0] + shift)[0]

@helper
def outer(x):
    return inner(x) - 1

def stub(x): ...

@overload(stub)
def implement(x):
    return lambda x: x + OFFSET

def unrelated():
    return "words"
"""
KERNEL = """
from conicsp.jit import kernel

def make(step):
    @kernel
    def run(x):
        return library.outer(x) + library.stub(step) + library.Side.LEFT.value
    return run

run = make(3)
"""


def key(old="", new="", path="library.py"):
    library = ModuleType("library")
    exec(compile(LIBRARY.replace(old, new), path, "exec"), vars(library))
    user = {"__name__": "user", "library": library}
    exec(KERNEL.replace(old, new), user)
    return fingerprint(user["run"], (numba.float64,))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0", "2.5"),
        ("[7, 8]", "[7, 9]"),
        ("0.25", "0.5"),
        ("FACTOR * x", "FACTOR + x"),
        ("low: float\n    high", "high: float\n    low"),
        ("make(3)", "make(4)"),
        ("11", "12"),
        ("21", "22"),
    ],
)
def test_the_key_changes_with_whatever_a_kernel_reaches(old, new):
    assert key(old, new) != key()


def test_the_key_ignores_paths_lines_and_other_code():
    assert key() == key(path="moved.py") == key("@helper", "# why\n@helper") == key("words", "others")


def test_signatures_of_like_names_have_their_own_keys():
    run = numba.njit(lambda x: x)
    pairs = [namedtuple("Pair", fields)(1.0, 2.0) for fields in ("low high", "high low")]
    values = [*pairs, *((pair, 1) for pair in pairs), np.ones((2, 2)), np.ones((2, 2)).T, None]
    signatures = [*((numba.typeof(value),) for value in values), numba.void(numba.int64), numba.void()]
    assert len({fingerprint(run, signature) for signature in signatures}) == len(signatures)
