"""Reading a user's text file, however their editor saved it."""

import codecs
import gzip
import logging
import zlib
from pathlib import Path

from edge.util.errors import BadInputError

log = logging.getLogger(__name__)

MAX_BYTES = 32 << 20
FALLBACK = "cp1252"
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, unpacked if it is gzipped, with plain newlines and no byte-order mark."""
    text, encoding = decode(read_bytes(path))
    if "\0" in text:
        raise BadInputError(f"{path} is not a text file")
    if encoding == FALLBACK:
        log.warning(
            "%s is not UTF-8, so it is read as Windows-1252. If letters look wrong, save it as UTF-8.", path
        )
    return text


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """Unpacked, if the file is gzipped."""
    try:
        with path.open("rb") as file, gzip.open(file) as unpacked:
            is_packed = file.peek(2).startswith(b"\x1f\x8b")
            is_vast = path.stat().st_size > max_bytes
            data = b"" if is_vast else (unpacked if is_packed else file).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise BadInputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if is_vast or len(data) > max_bytes:
        raise too_large(path, max_bytes)
    return data


def too_large(path: Path, max_bytes: int) -> BadInputError:
    return BadInputError(f"{path} is larger than {max_bytes >> 20} MB, the limit. Is it the right file?")


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and its encoding. One that is given must fit, or `UnicodeError` is raised."""
    if encoding is not None:
        text = data.decode(encoding)
    else:
        encoding = _encoding(data)
        try:
            text = data.decode(encoding, errors="strict" if encoding == "utf-8" else "replace")
        except UnicodeDecodeError:
            text, encoding = data.removeprefix(codecs.BOM_UTF8).decode(FALLBACK, errors="replace"), FALLBACK
    # A final Ctrl-Z is how DOS ended a file, and zeros are what a power cut leaves on an SD card.
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = [data[first:64:2].count(0) for first in (0, 1)]
    if not min(zeros) and 4 * max(zeros) >= len(data[:64]) > 0:  # ASCII characters in unmarked UTF-16
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "utf-8"
