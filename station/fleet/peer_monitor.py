"""The station's logic among peers: it listens, and passes on the operator's commands."""

import math
from collections.abc import Callable, Mapping

from msgspec.structs import replace

from edge.mission.schema import Mission
from edge.peers.neighbour import Neighbour, is_absent, neighbours_of
from edge.protocol.fleet_command import CommandVersion
from edge.protocol.messages import (
    Beacon,
    Duty,
    FleetCommand,
    Message,
    Mode,
    Phase,
    RobotDuty,
    Stage,
    Status,
    Targets,
    ZoneNews,
)
from edge.protocol.topics import ATTENDED_S, HEARTBEAT_S, LAPSE_S, SILENCE_S, TARGETS_EVERY_S
from edge.traffic.activity import SurveyEnd
from edge.traffic.free_space import FreeSpace
from edge.util.arrays import Point
from station.fleet.base import (
    TRANSITIONS,
    Command,
    FleetMode,
    LeaseSummary,
    OutingStart,
    RobotSummary,
    Uptime,
    is_taken,
)
from station.fleet.ownership import Ownership


class PeerMonitor(FleetMode):
    """Follows a fleet of peers by their beacons, and relays the operator's commands.

    `run` is the one in the station's store. The fleet may be on another, which the hub can then join.
    `station` tells this one from a station with another folder.
    """

    def __init__(
        self,
        mission: Mission,
        run: int,
        started_unix_s: float,
        odometers_m: Mapping[str, dict[int, float]],
        elapsed_s: float = 0.0,
        on_other_run: Callable[["PeerMonitor", Beacon, float], None] = lambda *_: None,
        station: int = 0,
    ) -> None:
        self.run, self.elapsed_s, self._on_other_run = run, elapsed_s, on_other_run
        self.offset_s = 0.0  # from the station's clock to the run's
        self._targets: tuple[Point, ...] = mission.planner.targets
        self._started_unix_s, self._robots = started_unix_s, neighbours_of(mission)
        self._odometers_m = {name: dict(odometers_m.get(name, {})) for name in mission.names}
        self._logs_m: dict[str, dict[int, float]] = {}
        self._moves: dict[str, tuple[Stage, Stage, float]] = {}  # from, to, and until when it is repeated
        self._stages: dict[str, Stage] = {}
        self._relaunches: dict[str, int] = {}  # as the operator has commanded
        self._mission, self.free_space = mission, FreeSpace(mission, run)
        self._statuses: dict[str, Status] = {}
        self._duties: dict[str, Duty] = {}  # as the operator has given them
        self._directed: dict[str, Uptime] = {}  # when, for those that have yet to show a later echo
        self._version = CommandVersion(0, Phase.READY, run)
        self._least_number = 0  # of a command that a silent robot is known to hold
        self._wanted: Phase | None = None  # a command that no robot has confirmed yet, or a stop
        self._commanded_s: float | None = None  # when the fleet command was given, if that is known
        self._held: Phase | None = None  # from before a restart, until a robot shows whether it concerns it
        self._station, self.ownership = station, Ownership(ATTENDED_S + 2.0)
        self._issued_s = self._targeted_s = -math.inf
        self._now_s, self._other_clock = 0.0, (0.0, 0.0)  # the start and offset of a run that is not ours

    @property
    def phase(self) -> Phase:
        """Finished once all that are heard have, and the silent have had time to come home."""
        version = self._version
        if self._held is not None:
            return self._held
        beacons = [r.beacon for r in self._robots.values() if r.beacon and r.is_linked(self._now_s)]
        if any(map(self._is_to_set_out, beacons)):
            return version.phase
        if (
            version.phase.is_under_way
            and any(b.is_done for b in beacons)
            and all(self._has_command(b) and (b.is_done or is_absent(b)) for b in beacons)
            and not any(robot.is_still_out(self._now_s, self._mission) for robot in self._robots.values())
        ):
            return Phase.FINISHED if version.run == self.run else Phase.READY  # ours has not begun
        # Robots that have been switched off since hold no fleet command, but their cards remember the run.
        if not version.number and beacons and all(b.run == self.run and b.is_survey_over for b in beacons):
            return Phase.FINISHED
        return version.phase

    @property
    def next_outing(self) -> int:
        """Peers may have had outings under a station with another folder."""
        beacons = (robot.beacon for robot in self._robots.values())
        return 1 + max([self.outing.number, *(b.outing or 1 for b in beacons if b and b.run == self.run)])

    @property
    def is_starting(self) -> bool:
        """Whether the operator has started the station's own run, which robots may not have heard yet."""
        return self._version.number > 0 and self._version.run == self.run and self._version.phase.is_under_way

    def join(self, run: int, started_unix_s: float, offset_s: float) -> None:
        self.run, self._started_unix_s, self.offset_s, self.elapsed_s = run, started_unix_s, offset_s, 0.0
        self.free_space = FreeSpace(self._mission, run)

    def command(self, command: Command) -> None:
        """Only Start moves the fleet to the station's run. The others hold for whichever it is on."""
        if is_taken(command, self.phase) and not (command is Command.STOP and self._wanted is Phase.STOPPED):
            self._held, self._wanted = None, (phase := TRANSITIONS[command][0])
            self._commanded_s = self._now_s
            self._issue()
            if phase is Phase.SURVEYING:
                self.ownership.other_runs.clear()
            if phase is Phase.RETURNING:  # which leaves nobody behind
                for name in [one.name for one in self.summaries() if one.duty is Duty.PAUSED]:
                    self.direct(name, Duty.FLEET)

    def hold(self, phase: Phase) -> None:
        self._held = phase

    def direct(self, name: str, duty: Duty) -> None:
        self._duties[name], self._issued_s = duty, -math.inf
        if (beacon := self._robots[name].beacon) and beacon.duty_echo_s is not None:
            self._directed[name] = Uptime(beacon.boot, beacon.uptime_s)

    def move(self, name: str, stage: Stage) -> None:
        if (beacon := self._robots[name].beacon) and beacon.stage:
            self._moves[name], self._issued_s = (beacon.stage, stage, self._now_s + LAPSE_S), -math.inf

    def restore(
        self, logs_m: Mapping[str, dict[int, float]], stages: Mapping[str, tuple[Stage, bool]]
    ) -> None:
        """What a resumed run had come to. The stages serve until the peers tell their own."""
        self._logs_m = dict(logs_m)
        self._stages = {name: stage for name, (stage, _) in stages.items()}

    def restore_outing(
        self, outing: OutingStart, wanted_v: Mapping[str, float], relaunches: Mapping[str, int]
    ) -> None:
        """Peers remember their own batteries."""
        self.outing, self._relaunches = outing, dict(relaunches)

    def relaunch(self, name: str) -> None:
        if beacon := self._robots[name].beacon:
            self._relaunches[name], self._issued_s = beacon.relaunches + 1, -math.inf

    def begin_outing(self, outing: OutingStart) -> None:
        self.outing, self.is_precise, self._issued_s = outing, False, -math.inf

    def on_message(self, message: Message, now_s: float) -> bool:
        if isinstance(message, Status):
            last = self._statuses.get(message.robot)
            if last is None or last.boot != message.boot or last.uptime_s < message.uptime_s:
                self._statuses[message.robot] = message
        elif isinstance(message, Beacon):
            if message.run not in (0, self.run):
                self._on_other_run(self, message, now_s)
            if self._robots[message.robot].hear(message, now_s):
                self._follow(message, now_s)
        elif isinstance(message, ZoneNews):
            self.free_space.merge(message.zones)
        return isinstance(message, Status | Beacon | ZoneNews)

    def is_lost(self, robot: RobotSummary, now_s: float) -> bool:
        return not robot.is_done and now_s - robot.heard_s >= SILENCE_S

    def run_clock_s(self, now_s: float) -> float:
        return now_s + self.offset_s

    def set_targets(self, targets: tuple[Point, ...]) -> None:
        self._targets = targets

    def step(self, now_s: float) -> list[Message]:
        self._now_s, messages = now_s, list[Message]()
        heard = [robot.beacon for robot in self._robots.values() if robot.beacon and robot.is_linked(now_s)]
        for name in set(self.ownership.attended) - {beacon.robot for beacon in heard}:
            self.ownership.forget(name)
        if now_s - self._issued_s >= HEARTBEAT_S:
            self._issued_s = now_s
            number, phase, run = self._version
            started_unix_s, offset_s = (
                (self._started_unix_s, self.offset_s) if run == self.run else self._other_clock
            )
            messages += (message for beacon in heard if (message := self._duty_message(beacon)))
            messages += (
                FleetCommand(
                    robot=beacon.robot,
                    boot=beacon.boot,
                    decree=number,
                    phase=phase,
                    run=run,
                    started_unix_s=started_unix_s,
                    time_s=round(now_s + offset_s, 3),
                    issued_s=None if self._commanded_s is None else round(self._commanded_s + offset_s, 3),
                )
                for beacon in heard
                if self._version.outranks(CommandVersion.of(beacon))
            )
        if now_s - self._targeted_s >= TARGETS_EVERY_S:
            self._targeted_s = now_s
            messages += (
                Targets(robot=one.robot, boot=one.boot, points=self._targets, station=self._station)
                for one in heard
            )
        return messages

    def summaries(self) -> list[RobotSummary]:
        return [self._summary(robot) for robot in self._robots.values()]

    def _duty_message(self, beacon: Beacon) -> RobotDuty | None:
        duty, move = self._duties.get(beacon.robot, beacon.duty), self._move(beacon)
        if self._has_duty(beacon) or not self.ownership.is_ours(beacon.robot):
            return None
        message = RobotDuty(
            robot=beacon.robot, boot=beacon.boot, duty=duty, move=move, echo_s=beacon.uptime_s
        )
        if not self._is_to_set_out(beacon):
            return message
        outing, relaunches = self.outing, self._relaunches.get(beacon.robot, 0)
        return replace(
            message,
            relaunches=relaunches,
            outing=outing.number,
            outing_from_s=outing.elapsed_s,
            outing_clock_s=outing.clock_s,
        )

    def _is_to_set_out(self, beacon: Beacon) -> bool:
        """Whether it has yet to take up the present outing, or a relaunch."""
        if beacon.run != self.run or beacon.outing is None:
            return False
        return beacon.outing < self.outing.number or beacon.relaunches < self._relaunches.get(beacon.robot, 0)

    def _has_duty(self, beacon: Beacon) -> bool:
        """Whether it has all that the operator has told it alone, and can take nothing older."""
        since = self._directed.get(beacon.robot)
        if since and since.boot == beacon.boot and (beacon.duty_echo_s or 0.0) <= since.uptime_s:
            return False
        if self._is_to_set_out(beacon):
            return False
        return self._duties.get(beacon.robot, beacon.duty) is beacon.duty and self._move(beacon) is None

    def _has_command(self, beacon: Beacon) -> bool:
        """One that has rebooted in its lease goes on with no number."""
        version = CommandVersion.of(beacon)
        if not version.number and version.phase.is_under_way:
            return not self._version.number or version[1:] == self._version[1:]
        return version == self._version or not (version.number or self._version.number)

    def _move(self, beacon: Beacon) -> tuple[Stage, Stage] | None:
        """The operator's, while it has yet to be made."""
        move = self._moves.get(beacon.robot)
        if move is None or beacon.stage is not move[0] or self._now_s > move[2]:
            self._moves.pop(beacon.robot, None)
            return None
        return move[:2]

    def _issue(self) -> None:
        if self._wanted is not None:
            run = self.run if self._wanted is Phase.SURVEYING else self._version.run
            self._issued_s = -math.inf
            self._version = self.issued = CommandVersion(
                max(self._version.number, self._least_number) + 1, self._wanted, run
            )

    def _follow(self, beacon: Beacon, now_s: float) -> None:
        version, is_ours = CommandVersion.of(beacon), beacon.station in (0, self._station)
        self.ownership.note(beacon.robot, beacon.uptime_s, is_ours, not is_ours)
        if beacon.run not in (0, self.run) and beacon.decree and not (beacon.is_done or self.is_starting):
            self.ownership.find(beacon.run, beacon.phase.is_under_way)
        if self._duties.get(beacon.robot) is Duty.FLEET and self._has_duty(beacon):
            del self._duties[beacon.robot]  # so that it does not lift a pause that the peer takes by itself
        if self._held is not None:
            is_needed = beacon.run in (0, self.run) or any(  # a robot of this run may have yet to hear of it
                robot.beacon and robot.beacon.run == self.run for robot in self._robots.values()
            )
            self._held, self._wanted = None, self._held if is_needed else None
            self._issue()
        if version.outranks(self._version):
            self._version = version
            if self._wanted is None and beacon.issued_s is not None:
                self._commanded_s = now_s - (beacon.time_s - beacon.issued_s)
            if version.phase is not Phase.STOPPED or self._wanted is not Phase.STOPPED:
                self._issue()  # the operator had not known of it, and must still be obeyed
        elif version == self._version and self._wanted is not Phase.STOPPED:
            self._wanted = None  # but a peer may yet return with a higher number from an earlier station
        if beacon.run != self.run and beacon.run == self._version.run:
            self._other_clock = beacon.started_unix_s, beacon.time_s - now_s
        elif beacon.run == self.run:
            self.elapsed_s = max(self.elapsed_s, beacon.elapsed_s)
            # With leases each speaks of its own water alone.
            tellers = (
                [robot.beacon for robot in self._robots.values() if robot.beacon]
                if beacon.lease
                else [beacon]
            )
            self.is_precise |= all(one.is_precise and not self._is_to_set_out(one) for one in tellers)
            self._odometers_m[beacon.robot] = {0: beacon.driven_m}
            self._logs_m[beacon.robot] = {} if beacon.water_m is None else {0: beacon.water_m}
            self.offset_s = beacon.time_s - now_s if beacon.decree else self.offset_s

    def _summary(self, robot: Neighbour) -> RobotSummary:
        beacon = robot.beacon if robot.beacon and robot.beacon.run == self.run else None
        if beacon and self._is_to_set_out(beacon):  # which counts at once, so that it is not commanded twice
            beacon = replace(beacon, is_survey_over=False, is_done=False, wanted_v=None)
        last = robot.beacon
        move = beacon and self._move(beacon)  # which counts at once, so that no second boat is called
        unheard = self._stages.get(robot.name, Stage.ASHORE if self._mission.dock else None)
        return RobotSummary(
            name=robot.name,
            status=self._statuses.get(robot.name),
            heard_s=robot.heard_s,
            reserved=list(robot.reserved),
            odometers_m=self._odometers_m[robot.name],
            logs_m=self._logs_m.get(robot.name, {}),
            steps=0,
            short_m=beacon.short_m if beacon else 0.0,
            is_outside=bool(robot.beacon and robot.beacon.is_outside),
            is_survey_over=bool(beacon and beacon.is_survey_over),
            is_done=bool(beacon and beacon.is_done),
            duty=self._duties.get(robot.name, beacon.duty if beacon else Duty.FLEET),
            planned=list(beacon.bound_for) if beacon else [],
            stage=move[1] if move else self._stage_of(robot) if beacon else unheard,
            hears=tuple(entry[0] for entry in robot.beacon.heard) if robot.beacon else (),
            survey_end=self._survey_end(beacon) if beacon and beacon.is_survey_over else None,
            way_home=list(robot.ways[0]) if robot.ways else [],
            keeps_place=robot.beacon is not None and self._keeps_place(robot.beacon),
            informed=Uptime(last.boot, last.uptime_s) if last and self._has_command(last) else None,
            has_duty=last is not None and self._has_duty(last),
            is_ours=self.ownership.is_ours(robot.name),
            wanted_v=beacon.wanted_v if beacon else None,
            relaunches=self._relaunches.get(robot.name, 0),
            knows_outings=last is None or last.outing is not None,
            lease=self._lease_summary(robot, beacon) if beacon else None,
            gauge=beacon.gauge if beacon else None,
        )

    def _lease_summary(self, robot: Neighbour, beacon: Beacon) -> LeaseSummary | None:
        return None

    def _stage_of(self, robot: Neighbour) -> Stage | None:
        """To switch a boat off at the dock is to lift it out, as under a station."""
        is_off = robot.stage is Stage.LANDED and not robot.is_linked(self._now_s)
        status = self._statuses.get(robot.name)
        return Stage.LIFTED if is_off and status and status.mode is not Mode.HOME else robot.stage

    def _survey_end(self, beacon: Beacon) -> SurveyEnd | None:
        """A beacon gives one reason, and two more show."""
        if beacon.gave_up:
            return SurveyEnd.DEADLOCK
        status = self._statuses.get(beacon.robot)
        if beacon.wanted_v is not None or (
            status
            and SurveyEnd.BATTERY.value in status.cause
            and self._mission.safety.battery_low != "carry on"
        ):
            return SurveyEnd.BATTERY
        return SurveyEnd.PRECISE if beacon.is_precise else None

    def _keeps_place(self, beacon: Beacon) -> bool:
        if not beacon.phase.is_under_way or (beacon.stage and not beacon.stage.is_launched):
            return False
        return any(robot.is_still_out(self._now_s, self._mission) for robot in self._robots.values())
