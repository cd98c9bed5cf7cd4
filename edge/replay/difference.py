"""What sets a replayed pass apart from the recorded one, in plain words."""

import json
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

from edge.recording.format import Decisions
from edge.util.arrays import Point

_SHOWN = 80  # characters of a value


def difference(then: Decisions, now: Decisions) -> str:
    """Empty if there is none. The nearest to the cause comes first."""
    return "" if then == now else next(_differences(then, now), "")


def state_text(state: tuple[str, str]) -> str:
    return ": ".join(filter(None, state))


def _differences(then: Decisions, now: Decisions) -> Iterator[str]:
    if then.error != now.error:
        yield _contrast("the error raised", then.error or "none", now.error or "none")
    if then.failure != now.failure:
        yield _contrast("the error in its mathematics", then.failure or "none", now.failure or "none")
    if then.state != now.state:
        yield _contrast("its state", *(state_text(one.state or ("unchanged", "")) for one in (then, now)))
    if then.plans != now.plans:
        yield _plan_difference(then.plans, now.plans)
    yield from _message_differences("order", then.orders, now.orders)
    for topic in sorted({packet.topic for packet in (*then.sent, *now.sent)}):
        payloads = ([packet.payload for packet in one.sent if packet.topic == topic] for one in (then, now))
        yield from _message_differences(topic.rpartition("/")[2], *payloads)
    yield from _message_differences("sample", then.samples, now.samples)
    for role in sorted({*then.writes, *now.writes}):
        before, after = (one.writes.get(role, b"").hex(" ") or "nothing" for one in (then, now))
        if before != after:
            yield _contrast(f"what it wrote to the {role} port", before, after)


def _plan_difference(then: Sequence[Sequence[Point]], now: Sequence[Sequence[Point]]) -> str:
    pairs = zip_longest(*([point for path in paths for point in path] for paths in (then, now)))
    for number, (before, after) in enumerate(pairs, start=1):
        if before != after:
            return _contrast(f"waypoint {number} of its plan", before or "missing", after or "missing")
    return _contrast("the number of its plans", len(then), len(now))


def _message_differences(kind: str, then: Sequence[bytes], now: Sequence[bytes]) -> Iterator[str]:
    """A key that only one version of the code knows is no decision."""
    if len(then) != len(now):
        yield _contrast(f"the number of its {kind} messages", len(then), len(now))
    for before, after in zip(map(_fields, then), map(_fields, now), strict=False):
        if not before.keys() & after.keys():
            yield _contrast(f"its {kind}", before, after)
        for key in before:
            if key in after and before[key] != after[key]:
                yield _contrast(f"{key} in its {kind}", before[key], after[key])


def _fields(payload: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(payload))
    except (ValueError, TypeError, RecursionError):
        return {"bytes": payload}


def _contrast(what: str, then: object, now: object) -> str:
    before, after = (text if len(text) <= _SHOWN else text[:_SHOWN] + "..." for text in (str(then), str(now)))
    return f"{what} was [{before}], and is now [{after}]"
