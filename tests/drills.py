"""Fleets of real robot processes whose tests run side by side, as each spends its time waiting.

A `drill` names a fleet and the robots that it needs. Drills with the same robots take turns.
"""

import queue
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial

from edge.util.pacing import every
from hil.faults.script import Fault
from hil.plant.lake import Lake, equip
from hil.realtime.testbed import Testbed
from hil.world.fields import load_field
from station.commands.compiling import compile_core
from station.fleet.base import Command
from station.hub.hub import STEP_S
from station.link.broker import choose_broker
from station.runtime.live import new_run
from station.storage.store import Store
from tests.boats import Boat
from tests.support import wait_for


class Fleet:
    """The parts that `hil` joins up, on a thread of their own. Faults come when a test says so."""

    def __init__(self, plan, folder):
        self.plan, self.folder = plan, folder
        self.lake = Lake(equip(plan), load_field("random", plan.area.region(), 0), 0)
        self.has_started, self.ended = False, threading.Event()
        self._errands, self._active = queue.Queue(), []

    def run(self):
        with ExitStack() as stack:
            store = stack.enter_context(closing(Store.begin(self.folder, self.plan, new_run(True))))
            cuts = [Fault(kind="partition", at_s=0, who=name) for name in self.plan.names]
            self.testbed = Testbed(stack, self.plan, self.lake, choose_broker("auto"), expected=cuts)
            self.station_harness = self.testbed.switch_station_on(store)
            self.testbed.switch_robots_on()
            for _ in every(STEP_S):
                if self.ended.is_set():
                    return
                self.station_harness.step()
                self.testbed.check()
                if not self.has_started and not any(
                    r.needs_attention for r in self.station_harness.view.robots
                ):
                    self.press(Command.START)
                    self.has_started = True
                while not self._errands.empty():
                    change, done = self._errands.get()
                    change()
                    self.testbed.suffer(self._active)
                    done.set()

    def check(self):
        """Raise whatever has ended it."""
        if self.outcome.done():
            self.outcome.result()
        assert not self.ended.is_set()

    def press(self, command):
        """As the page's button does."""
        self.station_harness.commands.put(command)

    @contextmanager
    def suffering(self, kind, **details):
        fault = Fault(kind=kind, at_s=0, **details)
        self._change(partial(self._active.append, fault))
        try:
            yield
        finally:
            self._change(partial(self._active.remove, fault))

    def _change(self, change):
        self._errands.put((change, done := threading.Event()))
        wait_for(lambda: self.check() or done.is_set())


class Member(Boat):
    def __init__(self, fleet, name):
        self.fleet, self.board = fleet, fleet.testbed.boards[name]
        super().__init__(name, fleet.lake.rigs[name], self.board.journal, fleet.folder)
        self.home = fleet.plan.robots[fleet.plan.names.index(name)].start
        self.suffering = partial(fleet.suffering, who=name)

    @property
    def shown(self):
        """Its line on the page."""
        return next(
            robot.doing for robot in self.fleet.station_harness.view.robots if robot.name == self.name
        )

    @property
    def logged(self):
        return self.board.log.read_text(encoding="utf-8")

    def waits(self, condition):
        return super().waits(lambda: self.fleet.check() or condition())

    def reports(self, words):
        """On the page and in its own log."""
        self.waits(lambda: words in self.shown and words in self.logged)

    def recovers(self):
        self.waits(lambda: self.shown == "surveying")
        self.drives_on()


def drill(plan, *names):
    """Makes a test of a function that takes these robots. The module's `drills` fixture runs it."""

    def decorate(body):
        def test(drills):
            drills[body].result()

        test.drill = plan, names, body
        return test

    return decorate


@contextmanager
def running_drills(request, new_folder):
    """Yields the future of each drill that is chosen from the requesting module."""
    lanes, outcomes = defaultdict(list), {}
    for item in request.session.items:
        if item.module is request.module and hasattr(item.function, "drill"):
            plan, names, body = item.function.drill
            lanes[plan, names].append(body)
    fleets = {plan: Fleet(plan(), new_folder("run")) for plan in dict.fromkeys(plan for plan, _ in lanes)}
    for fleet in fleets.values():
        compile_core(fleet.plan, threading.Event())
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(2 * len(fleets) or 1))
        for fleet in fleets.values():
            fleet.outcome = pool.submit(fleet.run)
        for (plan, names), bodies in lanes.items():
            lane = ThreadPoolExecutor(1)
            stack.callback(lane.shutdown, cancel_futures=True)
            outcomes |= {body: lane.submit(_perform, body, fleets[plan], names) for body in bodies}
        for plan, fleet in fleets.items():
            own = [outcomes[body] for (its, _), bodies in lanes.items() if its is plan for body in bodies]
            pool.submit(_end_after, own, fleet)
            stack.callback(fleet.ended.set)  # first of all, which ends the drills that are left
        yield outcomes
    for fleet in fleets.values():
        fleet.outcome.result()


def _end_after(outcomes, fleet):
    while wait(outcomes, 0.5).not_done and not fleet.ended.is_set():
        pass
    fleet.ended.set()


def _perform(body, fleet, names):
    wait_for(lambda: fleet.check() or fleet.has_started, 240)
    members = [Member(fleet, name) for name in names]
    try:
        for member in members:
            member.drives_on()
        body(*members)
    except Exception as error:
        for member in members:
            with suppress(OSError):
                error.add_note(f"{member.name} is at {member.place}, {member.shown}.\n{member.logged}")
        raise
