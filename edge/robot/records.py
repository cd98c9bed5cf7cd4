"""The journal's format: a header line, then for each sample a CRC-32 in hex, a space, and its JSON."""

import codecs
import re
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import msgspec

from edge.protocol.messages import Sample
from edge.util.errors import BadInputError

FORMAT = 1
HEADER = b"fieldfleet journal %d\n" % FORMAT
_ANY_HEADER = re.compile(rb"(?:%s)?fieldfleet journal (\d{1,9})\b\r?\n?" % codecs.BOM_UTF8)
_LONGEST_LINE = 1024
_BODY = b' {"v":'
_RECORD = re.compile(rb"[0-9a-f]{8}" + re.escape(_BODY))
_DECODER = msgspec.json.Decoder(Sample)


def encode(sample: Sample) -> bytes:
    body = msgspec.json.encode(sample)
    return b"%08x %s\n" % (zlib.crc32(body), body)


def decode(line: bytes) -> Sample | None:
    """The record at the end of a line. What a power cut has left before it does not matter."""
    if (space := line.rfind(_BODY)) < 8:
        return None
    body = line[space + 1 :].rstrip(b"\0\r\t ")
    try:
        return _DECODER.decode(body) if line[space - 8 : space] == b"%08x" % zlib.crc32(body) else None
    except (ValueError, RecursionError):
        return None


def first_offset(file: BinaryIO, name: object) -> int:
    """Where the records begin. A file that is newer, or no journal at all, raises BadInputError."""
    file.seek(0)
    head = file.read(4 * _LONGEST_LINE)
    if header := _ANY_HEADER.match(head):
        if (version := int(header[1])) > FORMAT:
            raise BadInputError(
                f"{name} is a journal of format {version}, newer than this fieldfleet reads ({FORMAT}). "
                "Update fieldfleet. The file is left as it is."
            )
        return header.end()
    if is_unwritten(head[: len(HEADER)]) or any(map(decode, head.splitlines())):
        return 0  # its header is torn or damaged
    raise BadInputError(f"{name} is not a fieldfleet journal. It is left as it is.")


def is_unwritten(head: bytes) -> bool:
    """Whether this is what a power cut may leave of a header."""
    return all(byte in (0, wanted) for byte, wanted in zip(head, HEADER, strict=False))


def read_line(file: BinaryIO, start: int, end: int) -> tuple[bytes, int]:
    """The line at `start`, or the last part of an overlong one, and the offset of the next."""
    line, at = b"", file.seek(start)
    while at < end and (block := file.read(min(_LONGEST_LINE, end - at))):
        part, newline, _ = block.partition(b"\n")
        if start_of_next := _RECORD.search(part, at == start):  # the line's own ending is damaged
            return line + part[: start_of_next.start()], at + start_of_next.start()
        at += len(part) + len(newline)
        if part.strip(b"\0") or not line:  # a torn record may be whole, and followed by zeros
            line = (line + part)[-2 * _LONGEST_LINE :]
        if newline:
            return line, at
    return line, end


def scan(file: BinaryIO, start: int, end: int) -> Iterator[Sample | None]:
    """Each line's sample, or None for a damaged one."""
    while start < end:
        line, start = read_line(file, start, end)
        if line.strip():
            yield decode(line)
