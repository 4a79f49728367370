"""The files of the kernel cache.

An entry is one file, named by its key. It appears whole by a rename, and begins with a checksum of the key
and the contents. So processes share a folder without an index or a lock: those that write one name write
equivalent code, and a file that is damaged, misnamed or deleted is only a miss.
"""

import hashlib
import os
import re
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import numba

from conicsp.jit.fingerprint import PACKAGE

_FOLDER_BYTES = 64 << 20  # all kernels for about twenty processors or versions
_CHECKSUM_BYTES = 32
_OUR_FILE = re.compile(r"[0-9a-f]{32}\.(nbc|[0-9a-f]{32}\.tmp)")


def folders() -> list[Path]:
    """In order of preference. A `NUMBA_CACHE_DIR` that can be written to is the only one."""
    usual = [PACKAGE / "__pycache__" / "kernels"]
    if (user := _user_cache()).is_absolute():  # a user may have no home
        usual.append(user / "conicsp")
    if not numba.config.CACHE_DIR:
        return usual
    chosen = Path(numba.config.CACHE_DIR, "conicsp")
    with suppress(OSError):
        chosen.mkdir(parents=True, exist_ok=True)
        if os.access(chosen, os.W_OK):
            return [chosen]
    return [chosen, *usual]


def writable_folder() -> Path:
    """The folder that new entries go to. If there is none, the OSError says so."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    tried = ", ".join(map(str, folders()))
    raise OSError(f"no folder takes compiled kernels (tried {tried}); set NUMBA_CACHE_DIR to one that does")


def environment() -> dict[str, str]:
    """The variables that give another process the same folders, even if a program has chosen them."""
    return {"NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR or "")}


def read(key: str) -> bytes | None:
    """The first sound entry for the key, in any folder."""
    for folder in folders():
        with suppress(OSError):
            stored = (folder / _file_name(key)).read_bytes()
            checksum, contents = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(key, contents):
                return contents
    return None


def write(key: str, contents: bytes) -> None:
    """To the first folder that takes it. If none does, the OSError says why for each."""
    refusals = []
    for folder in folders():
        try:
            _write_whole(folder / _file_name(key), _checksum(key, contents) + contents)
        except OSError as error:
            refusals.append(f"{folder}: {error.strerror}")
        else:
            _trim(folder)
            return
    raise OSError("; ".join(refusals))


def _user_cache() -> Path:
    variable, default = {
        "win32": ("LOCALAPPDATA", "~/AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "~/Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", "~/.cache"))
    return Path(os.environ.get(variable) or os.path.expanduser(default))


def _file_name(key: str) -> str:
    return f"{key[:32]}.nbc"


def _checksum(key: str, contents: bytes) -> bytes:
    return hashlib.sha256(key.encode() + contents).digest()


def _write_whole(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(contents)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _trim(folder: Path) -> None:
    """Delete the least recently used of our files beyond the folder's size.

    Only its age shows that an entry is stale: another version or processor may share the folder.
    """
    files = []
    with suppress(OSError):
        for path in folder.iterdir():
            if _OUR_FILE.fullmatch(path.name):
                with suppress(OSError):  # another process may be trimming too
                    status = path.stat()
                    files.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > _FOLDER_BYTES:
            with suppress(OSError):
                path.unlink()
