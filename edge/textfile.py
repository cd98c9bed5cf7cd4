"""Reading a user's text file, however their editor saved it."""

import codecs
import gzip
import logging
import zlib
from pathlib import Path

from edge.errors import BadInputError

log = logging.getLogger(__name__)

MAX_BYTES = 32 << 20
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, unpacked if it is gzipped, with plain newlines and no byte-order mark."""
    try:
        with path.open("rb") as file, gzip.open(file) as unpacked:
            data = (unpacked if file.peek(2).startswith(b"\x1f\x8b") else file).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise BadInputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > max_bytes:
        raise BadInputError(f"{path} is larger than {max_bytes >> 20} MB; is it the right file?")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        log.warning(
            "%s is not UTF-8, so it is read as Windows-1252. If letters look wrong, save it as UTF-8.", path
        )
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise BadInputError(f"{path} is not a text file")
    # A final Ctrl-Z is how DOS ended a file.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):  # an ASCII character in unmarked UTF-16
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
