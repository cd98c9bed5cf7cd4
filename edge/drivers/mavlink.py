"""MAVLink 2 messages out of a byte stream and into one. pymavlink knows their layouts and checksums.

Its own stream parser can grow without bound, and loses up to 280 good bytes to one bad one.
"""

from typing import Any

from edge.util.errors import BadInputError

try:
    from pymavlink.dialects.v20 import ardupilotmega as dialect
except ImportError:
    raise BadInputError(
        'ArduPilot needs pymavlink. Install it: pip install "fieldfleet[ardupilot]"'
    ) from None

Message = Any  # pymavlink ships no types

_START = 0xFD
_HEADER_BYTES, _CRC_BYTES, _SIGNATURE_BYTES = 10, 2, 13
_SIGNED = 1  # the only flag there is that changes a frame's layout


class Mavlink:
    """One end of a link, which speaks as this system and component."""

    def __init__(self, system: int, component: int) -> None:
        self.garbage = 0
        self._codec = dialect.MAVLink(None, system, component)
        self._partial = b""

    def pack(self, name: str, *fields: object) -> bytes:
        """`fields` are in the order of the message's definition."""
        data: bytes = getattr(self._codec, f"{name.lower()}_encode")(*fields).pack(self._codec)
        self._codec.seq = (self._codec.seq + 1) % 256
        return data

    def forget(self) -> None:
        self._partial = b""

    def feed(self, received: bytes) -> list[Message]:
        if not received:
            return []
        data, messages, at = self._partial + received, [], 0
        while (at := data.find(_START, at)) >= 0 and len(data) - at >= _HEADER_BYTES:
            size = _frame_bytes(data[at : at + _HEADER_BYTES])
            if at + size > len(data):
                break
            if size and (message := self._decode(data[at : at + size])):
                messages.append(message)
                at += size
            else:
                at += 1  # a good frame may begin within a bad one
        self._partial = data[at:] if at >= 0 else b""
        return messages

    def _decode(self, frame: bytes) -> Message | None:
        try:
            return self._codec.decode(bytearray(frame))
        except dialect.MAVError:
            self.garbage += 1
            return None


def _frame_bytes(header: bytes) -> int:
    """0 for what is no header, or that of a message whose checksum cannot be worked out."""
    if header[2] > _SIGNED or int.from_bytes(header[7:], "little") not in dialect.mavlink_map:
        return 0
    return _HEADER_BYTES + header[1] + _CRC_BYTES + _SIGNATURE_BYTES * header[2]
