"""A RoboClaw in packet serial mode, driving a vehicle's wheels.

Where the real unit's behaviour is not known, this takes the worse case: the serial timeout starts
switched off, and reads restart it just as drive commands do.
"""

import struct
from binascii import crc_hqx

from edge.drivers.roboclaw import RoboClawDevice
from hil.emulators.base import Emulator, World
from hil.emulators.motors import power

_VERSION = b"USB Roboclaw 2x15a v4.2.8\n\0"
_RESYNCHRONISE_S = 0.010
_LATENCY_S = 0.001
_BOOT_S = 0.5
_LONGEST_BYTES = 64  # that it collects
_WRITE_SIZES = {14: 1, 20: 0, 34: 4, 37: 8}  # data bytes, by command
_READS = (15, 16, 17, 21, 24, 78, 90)


class RoboClawEmulator(Emulator):
    """An emulated RoboClaw motor controller, with encoders. Its own fault is its emergency stop."""

    def __init__(self, device: RoboClawDevice, world: World) -> None:
        super().__init__(device.baud, world.random)
        self.timeout_tenths = 0
        self.has_old_firmware = False  # whose status has two bytes
        self._device, self._vehicle, self._random = device, world.vehicle, world.random
        self._packet = bytearray()
        self._last_byte_s = self._last_packet_s = self._now_s = self._booted_s = 0.0
        self._zero_m = [0.0, 0.0]
        self._laps_read = [0, 0]

    def exchange(self, received: bytes, now_s: float) -> bytes:
        if received:
            self.inbound.send(received, now_s)
        self._now_s = now_s
        for begins_s, data in self.inbound.arrivals(now_s):
            if now_s < self._booted_s:
                continue
            if begins_s - self._last_byte_s > _RESYNCHRONISE_S:
                self._packet.clear()
            self._last_byte_s = begins_s + len(data) * self.inbound.byte_s
            while data:  # no byte but a packet's last can bring a reply
                wanted = self._missing_bytes(data)
                part, data = data[:wanted], data[wanted:]
                if reply := self._take(part):
                    self._last_packet_s = self._last_byte_s
                    self.outbound.send(reply, self._last_byte_s + _LATENCY_S)
        has_timed_out = self.timeout_tenths and now_s - self._last_packet_s > 0.1 * self.timeout_tenths
        if self._is_faulty or has_timed_out:
            self._vehicle.wanted_m_s = [0.0, 0.0]
        return self.outbound.receive(now_s)

    def lose_power(self) -> None:
        """The wheels run down, it forgets its timeout and its counts, and bytes on their way are lost."""
        self._booted_s = self._now_s + _BOOT_S
        self._vehicle.wanted_m_s, self.timeout_tenths = [0.0, 0.0], 0
        self._write(20, b"")

    def _missing_bytes(self, coming: bytes) -> int:
        """Until the packet could be whole. One that is too long already takes all the rest."""
        held, head = len(self._packet), self._packet + coming[:2]
        size = 2 if len(head) < 2 or head[1] in _READS else _WRITE_SIZES.get(head[1], 0) + 4
        return size - held if held < size else _LONGEST_BYTES

    def _take(self, data: bytes) -> bytes:
        """Collect bytes, and answer if they complete a good packet. Only a gap ends a bad one."""
        packet = self._packet
        packet += data[: _LONGEST_BYTES - len(packet)]
        if len(packet) < 2 or packet[0] != self._device.address:
            return b""
        command = packet[1]
        if command in _READS:
            data = self._read(command)
            reply = data + crc_hqx(packet + data, 0).to_bytes(2)
            packet.clear()
            return reply
        if command in _WRITE_SIZES and len(packet) == _WRITE_SIZES[command] + 4 and crc_hqx(packet, 0) == 0:
            self._write(command, bytes(packet[2:-2]))
            packet.clear()
            return b"\xff"
        return b""

    def _write(self, command: int, data: bytes) -> None:
        vehicle = self._vehicle
        if command == 14:
            self.timeout_tenths = data[0]
        elif command == 20:
            self._zero_m, self._laps_read = list(vehicle.rolled_m), [0, 0]
        elif command == 34:
            duties = [duty / 32767 for duty in struct.unpack(">hh", data)]
            power(vehicle, duties, self._device.top_speed_m_s or vehicle.top_speed_m_s)
        elif self._device.counts_per_m:
            left, right = struct.unpack(">ii", data)
            vehicle.wanted_m_s = [left / self._device.counts_per_m, right / self._device.counts_per_m]
        else:  # with no encoders to tell it otherwise, its speed control runs away
            directions = [(rate > 0) - (rate < 0) for rate in struct.unpack(">ii", data)]
            power(vehicle, directions, vehicle.top_speed_m_s)

    def _read(self, command: int) -> bytes:
        if command == 15:
            return bytes([self.timeout_tenths])
        if command in (16, 17):
            side = command - 16
            lap, count = divmod(self._count(side), 2**32)
            before, self._laps_read[side] = self._laps_read[side], lap
            flags = (lap < before) | (self._vehicle.wheels_m_s[side] < 0) << 1 | (lap > before) << 2
            return struct.pack(">IB", count, flags)
        if command == 21:
            return _VERSION
        if command == 24:
            return struct.pack(">H", round(10 * self._random.gauss(self._vehicle.volts, 0.02)))
        if command == 78:
            return struct.pack(">II", self._count(0) % 2**32, self._count(1) % 2**32)
        is_low = self._vehicle.charge < 0.1  # only a warning
        if self.has_old_firmware:
            return struct.pack(">H", 0x4 * self._is_faulty | 0x800 * is_low)
        return struct.pack(">I", 0x1 * self._is_faulty | 0x80000 * is_low)

    def _count(self, side: int) -> int:
        return round((self._vehicle.rolled_m[side] - self._zero_m[side]) * (self._device.counts_per_m or 0))
