"""What a recording was made with, since other code or another processor may decide otherwise."""

import platform
import zlib
from functools import cache
from pathlib import Path


@cache
def software() -> str:
    fingerprint = 0
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=lambda path: path.parts):
        fingerprint = zlib.crc32(path.read_bytes().replace(b"\r\n", b"\n"), fingerprint)
    machine = f"{platform.system()} {platform.machine()}"
    return f"code {fingerprint:08x}, Python {platform.python_version()}, {machine}"
