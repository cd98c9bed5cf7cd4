"""The file format of a recording, which holds one boot of one robot.

After a line with the format's version come blocks: four bytes of length, then that much zlib, which holds
MessagePack. The first block is the `Boot`. Each of the others is an array of `Pass`es, in the order in which
they ended. Messages are kept as the JSON that travels, so a recording outlives changes to their fields.
"""

import platform
import re
import zlib
from collections.abc import Iterator
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, Literal

import msgspec
from msgspec import Struct

from edge.mission.robot import Role
from edge.protocol.messages import Count, Real
from edge.protocol.topics import Packet
from edge.util.arrays import Point
from edge.util.errors import BadInputError

FORMAT = 1
LARGEST_BLOCK_BYTES = 1 << 24  # before compression

_FIRST_LINE = b"fieldfleet recording %d\n" % FORMAT


class Boot(Struct, frozen=True, kw_only=True):
    """A recording's header: all that the robot's logic was built from."""

    robot: str
    boot: Count
    mission: dict[str, Any]
    progress: dict[str, Any]  # what its SD card remembered
    starting_unix_s: Real | None
    software: str


class Loop(IntEnum):
    """Which of a robot's loops made a pass. The journal's loop decides nothing, and is not recorded."""

    DRIVE = 0
    COORDINATE = 1


class Decisions(Struct, array_like=True, omit_defaults=True):
    """The outputs of one pass, which a replay compares."""

    writes: dict[Role, bytes] = {}
    state: tuple[str, str] | None = None  # with its cause, if either has changed
    samples: tuple[bytes, ...] = ()
    orders: tuple[bytes, ...] = ()  # a peer's, to its own agent
    sent: tuple[Packet, ...] = ()  # by a peer, to the others
    plans: tuple[tuple[Point, ...], ...] = ()
    error: str = ""
    failure: str = ""  # of the mathematics


class Pass(Struct, array_like=True, omit_defaults=True):
    """One iteration of one loop: its inputs and its decisions."""

    loop: Loop
    now_s: Real
    decisions: Decisions
    received: dict[Role, bytes] = {}
    packets: tuple[Packet, ...] = ()
    calls: tuple[Role | Literal["shut down"], ...] = ()  # since the last pass; a role is its port's opening
    answered: tuple[bool, ...] = ()  # whether the mathematics had finished, each time that it looked
    late: tuple[Count, ...] = ()  # for each mailbox that it emptied, the items that came before it ended
    is_imposed: bool = False  # the failure came from the executor, as a scripted fault does, and is an input


def opening(boot: Boot) -> bytes:
    return _FIRST_LINE + _block(msgspec.msgpack.encode(boot))


def batch(count: int, encoded_passes: bytes | bytearray) -> bytes:
    return _block(b"\xdd" + count.to_bytes(4, "big") + encoded_passes)  # MessagePack's array of `count`


def _block(content: bytes) -> bytes:
    packed = zlib.compress(content, 1)
    return len(packed).to_bytes(4, "big") + packed


class Recording:
    """A reader of one recording's file.

    `boot` is None if it was cut off before that. After `passes`, `unread_bytes` lie beyond a tear.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.unread_bytes = path, 0
        self.boot: Boot | None = None
        with self._open() as file:
            line = file.readline(64)
            version = re.fullmatch(rb"fieldfleet recording (\d+)\n", line)
            if version and int(version[1]) > FORMAT:
                raise BadInputError(
                    f"{path} has format {int(version[1])}, newer than this fieldfleet reads ({FORMAT}). "
                    "Update it."
                )
            if not _FIRST_LINE.startswith(line.rstrip(b"\0")):  # a power cut can leave zeros
                raise BadInputError(f"{path} is not a robot's recording.")
            self.boot, self._first = _read_block(file, Boot), file.tell()

    def passes(self) -> Iterator[Pass]:
        with self._open() as file:
            whole = file.seek(self._first)
            while (passes := _read_block(file, list[Pass])) is not None:
                whole = file.tell()
                yield from passes
            self.unread_bytes = file.seek(0, 2) - whole

    def _open(self) -> BinaryIO:
        try:
            return self.path.open("rb")
        except OSError as error:
            raise BadInputError(f"cannot read {self.path}: {error.strerror}.") from None


def _read_block(file: BinaryIO, kind: Any) -> Any:
    """None at the end, and for a block that is torn or damaged."""
    size, inflater = int.from_bytes(file.read(4), "big"), zlib.decompressobj()
    try:
        content = inflater.decompress(file.read(min(size, LARGEST_BLOCK_BYTES)), LARGEST_BLOCK_BYTES)
        return msgspec.msgpack.decode(content, type=kind) if inflater.eof else None
    except (zlib.error, ValueError, msgspec.DecodeError, RecursionError):
        return None


@cache
def software() -> str:
    fingerprint = 0
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=lambda path: path.parts):
        fingerprint = zlib.crc32(path.read_bytes().replace(b"\r\n", b"\n"), fingerprint)
    machine = f"{platform.system()} {platform.machine()}"
    return f"code {fingerprint:08x}, Python {platform.python_version()}, {machine}"
