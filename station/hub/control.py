"""Carrying out the operator's commands, and what the fleet has confirmed of them."""

import logging

from edge.mission.dock import dock_of
from edge.mission.free_space import roadmap_of
from edge.protocol.messages import MAX_OUTINGS, Duty, Phase, Stage
from edge.protocol.topics import SILENCE_S
from edge.traffic.activity import SurveyEnd
from edge.util.errors import BadInputError
from station.fleet.base import Command, FleetMode, OutingStart, RobotCommand, RobotSummary
from station.fleet.confirmations import Confirmations
from station.fleet.dock_commands import DockCommand, may_be_called, moves
from station.fleet.lapse import Lapses
from station.fleet.outing_commands import NextOuting, Relaunch, outing_refusal, relaunch_refusal
from station.fleet.zone_commands import CloseZone, OpenZone, redrawn
from station.hub.logbook import Logbook
from station.results.outings import stored_ending, stored_outings
from station.storage.store import Store

_DUTY_WORDS = {Duty.PAUSED: "Pause", Duty.RECALLED: "Recall", Duty.FLEET: "Resume"}
_STAGE_WORDS = {Stage.COMING_IN: "Call in", Stage.LIFTED: "Lifted out"}
_UNCONFIRMED = {Phase.STOPPED: "stopping", Phase.PAUSED: "pausing", Phase.FINISHED: "finishing"}

AnyCommand = Command | RobotCommand | DockCommand | Relaunch | NextOuting | CloseZone | OpenZone


class FleetControl:
    """The operator's side of a hub. It takes up the commands and the outcome that `store` holds."""

    def __init__(self, store: Store, coordinator: FleetMode, logbook: Logbook) -> None:
        self.store, self.coordinator, self.logbook = store, coordinator, logbook
        mission = store.mission
        for name, duty in store.fact("duties", {}).items():
            if name in mission.names:
                self.coordinator.direct(name, Duty(duty))
        if hold := store.fact("hold"):
            self.coordinator.hold(Phase(hold))
        self.confirmations, self._lapses, self.phase = Confirmations(), Lapses(), self.coordinator.phase
        for robot in self.coordinator.summaries():
            if robot.duty is not Duty.FLEET:  # it may not have heard that before the restart
                self.confirmations.expect(robot.name, _DUTY_WORDS[robot.duty], 0.0)
        self.outings, self._roadmap = stored_outings(store), roadmap_of(mission)
        self._has_finished: bool = store.fact("finished", False)
        self._is_recalled: bool = store.fact("recalled", False)
        self._was_sent_home: bool = store.fact("sent_home", False)  # by a failsafe, which ended the outing
        self._gave_up: set[str] = set(store.fact("gave_up", ()))  # in any outing
        self._is_finishing = False  # a robot that is heard has yet to confirm the end

    @property
    def headline(self) -> str:
        """What the fleet is doing, as far as its robots have confirmed it."""
        phase, receipt = self.phase, self.confirmations.fleet
        if receipt is None:
            return "resuming" if self.coordinator.is_resuming else _UNCONFIRMED.get(phase, phase)
        if phase.is_under_way:
            return phase if receipt.confirmed else "starting" if phase is Phase.SURVEYING else "recalling"
        if receipt.unconfirmed and (phase is not Phase.FINISHED or self._is_finishing):
            return _UNCONFIRMED[phase]
        if receipt.unconfirmed:
            return "not all heard"
        return "ended early" if phase is Phase.FINISHED and not self._has_finished else phase

    @property
    def unconfirmed(self) -> dict[str, str]:
        """The robots whose motors may run though the fleet is to hold, and why."""
        receipt = self.confirmations.fleet
        return receipt.unconfirmed if receipt and receipt.is_hold else {}

    def facts(self) -> dict[str, object]:
        """For the store."""
        return {
            "outings": self.outings,
            "hold": self._hold,
            "unconfirmed": list(self.unconfirmed) if self.phase is Phase.STOPPED else [],
            "finished": self._has_finished,
            "recalled": self._is_recalled,
            "sent_home": self._was_sent_home,
            "gave_up": sorted(self._gave_up),
        }

    def lapse(self, now_s: float) -> None:
        """In each step, before any order leaves."""
        if self._lapses:
            for name, news in self._lapses.step(self.coordinator, self.confirmations.unconfirmed, now_s):
                self.confirmations.withdraw(name)
                self.logbook.tell(logging.WARNING, name, news)

    def follow(self, robots: list[RobotSummary], now_s: float) -> None:
        """Note the fleet's phase, who has confirmed it, and how the survey has ended."""
        fleet = self.coordinator
        before, self.phase = self.phase, fleet.phase
        for robot in robots:
            if robot.survey_end is SurveyEnd.DEADLOCK:
                self._gave_up.add(robot.name)
        for name, news in self.confirmations.step(self.phase, robots, now_s):
            self.logbook.tell(logging.INFO if name else logging.WARNING, name, news)
        if self.phase is Phase.SURVEYING:
            self._has_finished = self._is_recalled = self._was_sent_home = False
        elif self.phase is Phase.FINISHED:  # which a recall also ends in
            self._has_finished |= all(
                robot.is_survey_over or fleet.is_lost(robot, now_s) or robot.stage is Stage.ASHORE
                for robot in robots
            ) and any(robot.stage is not Stage.ASHORE for robot in robots)
            if before is Phase.SURVEYING:  # nobody has pressed Return home
                self._was_sent_home = any(map(_is_sent_home, robots))
            self._is_recalled = not (self._has_finished or self._was_sent_home)
        self._is_finishing = bool(self.unconfirmed) and any(
            now_s - robot.heard_s < SILENCE_S for robot in robots if robot.name in self.unconfirmed
        )

    def command(self, command: AnyCommand, now_s: float) -> None:
        """One that would send boats out again may be refused, with BadInputError."""
        if isinstance(command, DockCommand):
            self.command_dock(command, now_s)
        elif isinstance(command, RobotCommand):
            duty = self.coordinator.summaries()[self.store.mission.names.index(command.robot)].duty
            self.coordinator.direct(command.robot, command.duty)
            before = Duty.FLEET if command.duty is Duty.PAUSED else duty
            self._expect(command.robot, _DUTY_WORDS[command.duty], before, now_s)
        elif isinstance(command, CloseZone | OpenZone):
            free_space = self.coordinator.free_space
            free_space.draw(redrawn(free_space.zones.drawn, command, self.store.mission))
            verb = "draws" if isinstance(command, CloseZone) else "removes"
            self.logbook.record("", f"The operator {verb} a zone to keep out of.")
        elif isinstance(command, Relaunch):
            self._relaunch(command.robot, now_s)
        elif isinstance(command, NextOuting):
            self._begin_outing(command.outing, now_s)
        else:
            phase, robots = self.coordinator.phase, self.coordinator.summaries()
            self.coordinator.command(command)
            if self.coordinator.phase is not phase:
                self._lapses.note_fleet(command, phase, robots, now_s)
                self.logbook.record("", f"The operator commands {command}.")
        self.follow(self.coordinator.summaries(), now_s)

    def _relaunch(self, name: str, now_s: float) -> None:
        fleet = self.coordinator
        if (robot := next((one for one in fleet.summaries() if one.name == name), None)) is None:
            raise BadInputError("the mission has no such robot.")
        if refusal := relaunch_refusal(self.store.mission, fleet, robot, now_s):
            raise BadInputError(refusal)
        # After a recall, a start would send the others out too.
        starts = fleet.phase is Phase.FINISHED and self._has_finished
        fleet.direct(name, Duty.FLEET)
        if starts:
            fleet.command(Command.START)
        fleet.relaunch(name)
        self.outings.relaunches.append((len(self.outings.starts) - 1, name))
        self._expect(name, "Send out", Duty.PAUSED, now_s)

    def _begin_outing(self, number: int, now_s: float) -> None:
        fleet, store = self.coordinator, self.store
        if number != fleet.next_outing:
            raise BadInputError(f"the next outing is number {fleet.next_outing}, not {number}.")
        if number > MAX_OUTINGS:
            raise BadInputError(
                f"a run has at most {MAX_OUTINGS} outings. Begin another, with it as [prior]."
            )
        if refusal := outing_refusal(fleet, fleet.summaries(), now_s):
            raise BadInputError(refusal)
        used = store.ground_m(), store.water_m(), store.fact("steps", {})
        self.outings.endings.append(stored_ending(store))
        self.outings.starts.append(OutingStart(number, fleet.run_clock_s(now_s), fleet.elapsed_s, *used))
        self._lapses.note_fleet(Command.START, fleet.phase, fleet.summaries(), now_s)
        fleet.command(Command.START)
        fleet.begin_outing(self.outings.starts[-1])
        self.logbook.record("", f"The operator commands Next outing: number {number}, with fresh budgets.")

    def _expect(self, name: str, command: str, before: Duty | Stage, now_s: float) -> None:
        self.confirmations.expect(name, command, now_s)
        self._lapses.note_robot(name, command, before, now_s)
        self.logbook.record(name, f"The operator commands {name}: {command}.")

    def command_dock(self, command: DockCommand, now_s: float) -> dict[str, Stage]:
        """Returns the boats that it concerns, and where each is to be."""
        if (dock := dock_of(self.store.mission)) is None:
            return {}
        robots = self.coordinator.summaries()
        callable_ = may_be_called(robots, self.coordinator.phase, now_s)
        made = moves(command, robots, callable_, dock, self._roadmap)
        for robot in robots:
            if stage := made.get(robot.name):
                self.coordinator.move(robot.name, stage)
                before = robot.stage if robot.stage and stage is Stage.COMING_IN else Duty.FLEET
                self._expect(robot.name, _STAGE_WORDS[stage], before, now_s)
        self.follow(self.coordinator.summaries(), now_s)
        return made

    @property
    def _hold(self) -> Phase | None:
        """A stop or pause for a restarted station to take up. Peers that have all confirmed keep it."""
        is_kept = self.store.mission.plans_on_board and self.headline is self.phase
        return self.phase if self.phase in (Phase.STOPPED, Phase.PAUSED) and not is_kept else None


def _is_sent_home(robot: RobotSummary) -> bool:
    """It has come to rest with its survey unfinished, for a fault and not by a command."""
    is_unbidden = robot.duty is Duty.FLEET and robot.is_done and not robot.is_survey_over
    return is_unbidden and robot.status is not None and bool(robot.status.cause)
