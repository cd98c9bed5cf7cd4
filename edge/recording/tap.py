"""Watching a robot's logic from outside, in the same way on a lake and in a replay.

Its loops share nothing that they decide by, except through mailboxes and the futures of the mathematics.
A tap holds back what a pass puts into mailboxes until the pass ends. So whatever a pass takes comes from
passes that ended before it did, and one thread can play them all again in that order.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

import msgspec

from edge.mission.robot import Role
from edge.protocol.messages import Order
from edge.recording.format import Decisions
from edge.robot.agent import Actions
from edge.robot.onboard import Onboard
from edge.util.mailbox import Mailbox


class TappedMailbox:
    """An intercepted mailbox between two loops, with its original methods."""

    def __init__(self, mailbox: Mailbox[Any]) -> None:
        self.put, self.take_all = mailbox.put, mailbox.take_all
        self.handed = 0


class PassNotes(msgspec.Struct):
    """What a tap has gathered of the current pass."""

    decisions: Decisions = msgspec.field(default_factory=Decisions)
    puts: tuple[tuple[TappedMailbox, Any], ...] = ()
    takes: tuple[tuple[TappedMailbox, int], ...] = ()  # with how many it had been handed by then
    answered: tuple[bool, ...] = ()
    is_imposed: bool = False


class _ThisThread(threading.local):
    """The notes of the pass that the calling thread is in, if any."""

    notes: PassNotes | None = None


class Tap(Executor, ABC):
    """The base of recorder and player, which intercepts a robot's loops and mailboxes.

    It is also the executor that the robot's mathematics goes to.
    """

    def __init__(self) -> None:
        self._thread = _ThisThread()
        self._state = ("", "")

    def attach(self, onboard: Onboard) -> None:
        self._agent = onboard.agent
        intercept(onboard.agent, "step", self._step)
        for mailbox in vars(onboard).values():
            if isinstance(mailbox, Mailbox):
                tapped = TappedMailbox(mailbox)
                vars(mailbox).update(put=partial(self._put, tapped), take_all=partial(self._take, tapped))

    @abstractmethod
    def _take(self, tapped: TappedMailbox) -> list[Any]: ...

    def _put(self, tapped: TappedMailbox, item: Any) -> None:
        if (notes := self._thread.notes) is None:
            tapped.put(item)
            return
        notes.puts += ((tapped, item),)
        if isinstance(order := item[0] if type(item) is tuple else item, Order):
            notes.decisions.orders += (msgspec.json.encode(order),)

    def _step(self, step: Callable[..., Actions], now_s: float, received: Mapping[Role, bytes]) -> Actions:
        actions, state = step(now_s, received), (self._agent.state, self._agent.cause)
        if (notes := self._thread.notes) is not None:
            if state != self._state:
                self._state, notes.decisions.state = state, (str(state[0]), state[1])
            if actions.samples:
                notes.decisions.samples = tuple(map(msgspec.json.encode, actions.samples))
        return actions

    def _note_look(self, job: Future[Any], is_done: bool) -> bool:
        if (notes := self._thread.notes) is None:
            return is_done
        notes.answered += (is_done,)
        if is_done and (error := job.exception()) is not None:
            notes.decisions.failure, notes.is_imposed = describe(error), error.__traceback__ is None
        elif is_done:
            for path in getattr(job.result(), "paths", {}).values():
                notes.decisions.plans += (tuple((float(x), float(y)) for x, y in path or ()),)
        return is_done


def intercept(thing: object, method: str, wrapper: Callable[..., Any]) -> None:
    """Calls on this one object go to `wrapper`, with the method itself as the first argument."""
    setattr(thing, method, partial(wrapper, getattr(thing, method)))


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:200].encode(errors="replace").decode()
