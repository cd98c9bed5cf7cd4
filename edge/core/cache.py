"""numba's cache, made safe against two programs that fill it at once, and against a power cut.

numba numbers a function's versions and lists them in an index. Two writers can take the same number, and a
signature then loads another's machine code ever after. Here each version has a file that is named after
its signature and checks itself, so the worst that can happen is a second compilation.
"""

import hashlib
import pickle
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4)


class _Files:
    """The files of one function's cache, in place of numba's `own`, whose private parts it borrows."""

    def __init__(self, own: Any) -> None:
        self.flush, self._dump, self._open_for_write = own.flush, own._dump, own._open_for_write
        self._source_stamp, self._data_path = own._source_stamp, own._data_path
        self._data_name = own._data_name

    def save(self, key: Any, data: Any) -> None:
        body = self._dump((self._source_stamp, key, data))
        with self._open_for_write(self._path_of(key)) as file:
            file.write(_checksum(body) + body)

    def load(self, key: Any) -> Any:
        try:
            stored = Path(self._path_of(key)).read_bytes()
        except OSError:
            return None
        if not (body := stored[4:]) or stored[:4] != _checksum(body):
            return None
        stamp, its_key, data = pickle.loads(body)
        return data if (stamp, its_key) == (self._source_stamp, key) else None

    def _path_of(self, key: Any) -> str:
        digest = hashlib.sha256(f"{numba.__version__} {key}".encode()).digest()
        return str(self._data_path(self._data_name(int.from_bytes(digest[:5]))))  # short, for Windows' paths


def cache_safely(step: Any) -> None:
    """For a dispatcher or a C callback that has compiled nothing yet."""
    step.enable_caching()
    with suppress(AttributeError):  # a numba that is built otherwise keeps its own cache
        step._cache._cache_file = _Files(step._cache._cache_file)
