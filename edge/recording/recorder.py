"""Recording a robot. Its loops add to a batch in memory, and the journal's loop takes that to the SD card."""

import math
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec

from edge.mission.robot import Role
from edge.mission.schema import Link, Mission
from edge.protocol.topics import Packet
from edge.recording.format import Boot, Loop, Pass, batch, opening, software
from edge.recording.storage import RecordingStore
from edge.recording.tap import PassNotes, Tap, TappedMailbox, describe, intercept
from edge.robot.journal import Progress
from edge.robot.onboard import Onboard

Result = TypeVar("Result")
Driven = tuple[dict[Role, bytes], list[Packet]]

WRITE_EVERY_S = 5.0
MOST_WAITING_BYTES = 1 << 22  # for a SD card that stalls
_BATCH_BYTES = 1 << 18


class Recorder(Tap):
    """Records one boot's passes into `folder`. Whatever becomes of the SD card, the robot carries on."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._lock = threading.Lock()  # never held while the SD card or the robot's logic is at work
        self._encoder = msgspec.msgpack.Encoder()
        self._batch, self._count = bytearray(), 0
        self._calls: tuple[Role | Literal["shut down"], ...] = ()
        self._written_s = -math.inf
        self._is_ending = self._has_gap = False

    def begin(
        self,
        mission: Mission,
        name: str,
        boot: int,
        progress: Progress,
        starting_unix_s: float | None,
        executor: Executor,
    ) -> None:
        self._executor, self._is_peer = executor, mission.plans_on_board
        header = Boot(
            robot=name,
            boot=boot,
            mission=msgspec.to_builtins(
                msgspec.structs.replace(mission, link=Link(range_m=mission.link.range_m))
            ),
            progress=msgspec.to_builtins(progress),
            starting_unix_s=starting_unix_s,
            software=software(),
        )
        self._recordings = RecordingStore(self._folder, name, boot)
        self._recordings.add(opening(header))

    def attach(self, onboard: Onboard) -> None:
        super().attach(onboard)
        intercept(onboard.agent, "port_opened", self._port_opened)
        intercept(onboard.agent, "shut_down", self._shut_down)
        intercept(onboard, "drive", self._drive)
        intercept(onboard, "deliver", self._deliver)
        if self._is_peer:
            intercept(onboard, "coordinate", self._coordinate)

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        job = self._executor.submit(fn, *args, **kwargs)
        # Weakly, or each answer would stay in memory until the next collection of cycles.
        this = weakref.proxy(job)
        vars(job)["done"] = lambda: self._note_look(this, Future.done(this))
        return job

    def flush(self) -> None:
        """Write what has gathered. The journal's loop does so by itself."""
        with self._lock:
            passes, count, has_gap = self._batch, self._count, self._has_gap
            self._batch, self._count = bytearray(), 0
        if count or has_gap:
            self._recordings.add(b"" if self._recordings.has_ended else batch(count, passes))
        if has_gap:
            self._recordings.end("the card is too slow")

    def _port_opened(self, port_opened: Callable[[Role], None], role: Role) -> None:
        if self._thread.notes is None:
            self._calls += (role,)
        port_opened(role)

    def _shut_down(self, shut_down: Callable[[], None]) -> None:
        if self._thread.notes is None:
            self._calls += ("shut down",)
        self._is_ending = True
        shut_down()

    def _drive(
        self,
        drive: Callable[..., Driven],
        now_s: float,
        received: Mapping[Role, bytes],
        packets: Iterable[Packet],
        link_refused: int = 0,
    ) -> Driven:
        notes = self._thread.notes = PassNotes()
        this = Pass(Loop.DRIVE, now_s, notes.decisions, dict(received), tuple(packets), self._calls)
        self._calls = ()
        try:
            driven = drive(now_s, received, this.packets, link_refused)
            notes.decisions.writes = driven[0]
            return driven
        except Exception as error:
            notes.decisions.error, self._is_ending = describe(error), True
            raise
        finally:
            self._end(this, notes)

    def _coordinate(self, coordinate: Callable[[float], list[Packet]], now_s: float) -> list[Packet]:
        notes = self._thread.notes = PassNotes()
        try:
            sent = coordinate(now_s)
            notes.decisions.sent = tuple(sent)
            return sent
        except Exception as error:
            notes.decisions.error, self._is_ending = describe(error), True
            raise
        finally:
            self._end(Pass(Loop.COORDINATE, now_s, notes.decisions), notes)

    def _deliver(self, deliver: Callable[[float], list[Packet]], now_s: float) -> list[Packet]:
        try:
            return deliver(now_s)
        finally:
            is_due = len(self._batch) >= _BATCH_BYTES or now_s - self._written_s >= WRITE_EVERY_S
            if is_due or self._is_ending:
                self._written_s = now_s
                self.flush()

    def _take(self, tapped: TappedMailbox) -> list[Any]:
        if (notes := self._thread.notes) is None:
            return tapped.take_all()
        with self._lock:
            notes.takes += ((tapped, tapped.handed),)
            return tapped.take_all()

    def _end(self, this: Pass, notes: PassNotes) -> None:
        self._thread.notes, this.answered, this.is_imposed = None, notes.answered, notes.is_imposed
        with self._lock:
            if notes.takes and any(late := tuple(tapped.handed - handed for tapped, handed in notes.takes)):
                this.late = late
            for tapped, item in notes.puts:
                tapped.handed += 1
                tapped.put(item)
            if self._has_gap or len(self._batch) > MOST_WAITING_BYTES:
                self._has_gap = True
            else:
                self._encoder.encode_into(this, self._batch, -1)
                self._count += 1
