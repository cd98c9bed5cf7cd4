"""The outcome of replaying one recording: a timeline of its decisions, and whether they were the same."""

import math
from collections.abc import Iterator
from itertools import pairwise

import msgspec
from msgspec import Struct

from edge.protocol.messages import Beacon, Order
from edge.protocol.topics import unpack
from edge.recording.format import Decisions, Pass, Recording, software
from edge.replay.difference import difference, state_text
from edge.replay.player import play


class Moment(Struct):
    """One entry in a replay's timeline."""

    uptime_s: float
    what: str


class Verdict(Struct, kw_only=True):
    """The result of replaying one recording.

    The counts and the timeline go as far as the first difference.
    """

    path: str
    robot: str
    boot: int
    recorded_with: str
    duration_s: float = 0.0
    passes: int = 0
    writes: int = 0
    samples: int = 0
    plans: int = 0
    unread_bytes: int = 0
    difference: Moment | None = None
    timeline: list[Moment] = []


def judge(recording: Recording) -> Verdict:
    boot, narrator = recording.boot, _Narrator()
    assert boot is not None, "there is nothing to judge"
    verdict = Verdict(path=str(recording.path), robot=boot.robot, boot=boot.boot, recorded_with=boot.software)
    for recorded, now in play(recording):
        uptime_s = round(recorded.now_s, 3)
        if what := difference(recorded.decisions, now):
            verdict.difference = Moment(uptime_s, what)
            break
        verdict.timeline += (Moment(uptime_s, what) for what in narrator.tell(recorded, now))
        verdict.duration_s = max(verdict.duration_s, uptime_s)
        verdict.passes += 1
        verdict.writes += len(now.writes)
        verdict.samples += len(now.samples)
        verdict.plans += len(now.plans)
    verdict.timeline.sort(key=lambda moment: moment.uptime_s)  # passes come in the order of their ends
    verdict.unread_bytes = recording.unread_bytes
    return verdict


def verdict_text(verdict: Verdict) -> str:
    lines = [f"{verdict.robot}, from {verdict.path}"]
    lines += (f"{moment.uptime_s:10.2f} s  {moment.what}" for moment in verdict.timeline)
    if (first := verdict.difference) is not None:
        lines.append(f"DIFFERENT at {first.uptime_s:.2f} s: {first.what}.")
        if verdict.recorded_with != software():
            lines.append(f"It was recorded with {verdict.recorded_with}. This is {software()}.")
    else:
        lines.append(
            f"The same decisions for {verdict.duration_s:.1f} s: {verdict.writes:,} writes to its ports, "
            f"{verdict.samples:,} samples" + (f", {verdict.plans:,} plans." if verdict.plans else ".")
        )
    if verdict.unread_bytes:
        lines.append(
            f"There the recording is torn or damaged, and {verdict.unread_bytes:,} bytes are left out."
        )
    return "\n".join(lines)


class _Narrator:
    """Turns each pass's decisions into lines for the timeline."""

    def __init__(self) -> None:
        self._mode = self._phase = ""
        self._has_sampled = False

    def tell(self, recorded: Pass, decisions: Decisions) -> Iterator[str]:
        for call in recorded.calls:
            yield "is shut down" if call == "shut down" else f"opens its {call} port"
        for message in map(unpack, decisions.sent):
            if isinstance(message, Beacon) and message.phase != self._phase:
                self._phase = message.phase
                yield f"tells the others that the fleet is {message.phase}"
        if decisions.failure:
            yield f"gets no answer from its mathematics, but {decisions.failure}"
        for path in decisions.plans:
            yield _plan_text(path)
        for order in (msgspec.json.decode(order, type=Order) for order in decisions.orders):
            if order.mode != self._mode:
                self._mode = order.mode
                yield f'gives itself the order "{order.mode}"'
        if decisions.state is not None:
            yield f"is {state_text(decisions.state)}".replace("is fault", "has a fault", 1)
        if decisions.samples and not self._has_sampled:
            self._has_sampled = True
            yield "takes its first sample"
        if decisions.error:
            yield f"fails with {decisions.error}"


def _plan_text(path: tuple[tuple[float, float], ...]) -> str:
    if not path:
        return "plans no further move"
    length_m, (x_m, y_m) = sum(math.dist(*leg) for leg in pairwise(path)), path[-1]
    by_way = f", by {len(path)} waypoints over {length_m:.0f} m" if len(path) > 1 else ""
    return f"plans to go to [{x_m:.1f}, {y_m:.1f}]{by_way}"
