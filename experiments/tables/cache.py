"""Finished work, kept on disk."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any


def write_whole(path: Path, text: str) -> None:
    """Neither an interruption nor another process sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


class Cache:
    """One JSON file for each key. With `fresh`, what earlier runs left is computed again, once."""

    def __init__(self, folder: Path, *, fresh: bool = False) -> None:
        self._folder, self._fresh = folder, fresh
        self._written: set[Path] = set()

    def fetch(self, key: dict[str, Any], compute: Callable[[], Any]) -> Any:
        digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()
        path = self._folder / f"{digest[:20]}.json"
        if not path.exists() or (self._fresh and path not in self._written):
            write_whole(path, json.dumps({"key": key, "value": compute()}))
            self._written.add(path)
        return json.loads(path.read_text(encoding="utf-8"))["value"]
