"""Cutting a byte stream into lines, in bounded memory."""

import re

MAX_LINE_BYTES = 256
_END = re.compile(rb"[\r\n]")


class LineSplitter:
    """Splits a byte stream into lines. Lines end in CR, LF or both. An overlong one comes out once, as None.

    All before the first ending is dropped: the port may have opened mid-line, and 17.52 would read as 52.
    """

    def __init__(self) -> None:
        self._partial = b""
        self._in_step = self._overlong = False

    def feed(self, data: bytes) -> list[bytes | None]:
        if not data:
            return []
        *whole, self._partial = _END.split(self._partial + data)
        if whole and (self._overlong or not self._in_step):
            whole[0], self._overlong, self._in_step = b"", False, True
        lines = [line if len(line) <= MAX_LINE_BYTES else None for line in whole if line]
        if len(self._partial) > MAX_LINE_BYTES:
            lines += [] if self._overlong else [None]
            self._partial, self._overlong = b"", True
        return lines
