"""The doctor's pre-launch checks, in their order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Protocol

from edge.doctor import board
from edge.doctor.bench import Bench, Patient
from edge.doctor.devices import Examination, is_answering
from edge.doctor.findings import Finding, failed, skipped, warning
from edge.doctor.ports import true_name
from edge.doctor.scan import QUIET, Sighting, overhear, question
from edge.doctor.signatures import Identity, recognise
from edge.doctor.steering import Watcher, check_steering
from edge.doctor.timing import Timing, judge_timing, take_timing
from edge.doctor.wheels import Seen, Side, check_wheels
from edge.link.address import Address
from edge.mission.robot import Robot
from edge.mission.schema import Mission
from edge.util.errors import RunError

_LEAST_S = 2.0  # of listening, so that a fault which a device tells late is heard
_WHEELS = "Turn each wheel for a second, first the left and then the right?"
_STEERING = "Steer fully left, then fully right, and then run the motor for a second?"


class Operator(Watcher, Protocol):
    """The person beside the robot, who allows movements and reports them."""

    is_watching: bool

    def tell(self, news: str) -> None: ...

    def show(self, sightings: Sequence[Sighting]) -> None: ...

    def allows(self, proposal: str) -> bool:
        """Something that is safe only with the wheels clear."""

    def saw(self, side: Side) -> Seen: ...


class Visit:
    """One run of the doctor on one robot: devices, link, then resources."""

    def __init__(self, mission_path: Path, mission: Mission, robot: Robot, operator: Operator) -> None:
        self.sightings: list[Sighting] = []
        self.timing: Timing | None = None
        self._path, self._mission, self._robot, self._operator = mission_path, mission, robot, operator

    def devices(self, ports: Sequence[str], wait_s: float) -> Iterator[Finding]:
        """`ports` are looked at beside the mission's own, and their names are preferred."""
        self._operator.tell("Listening to the serial ports...")
        with closing(Bench(self._robot.ports)) as bench:
            examination = Examination(self._mission, self._robot, bench)
            bench.run(wait_s, until=lambda: bench.clock() > _LEAST_S and examination.has_heard_enough())
            self.sightings = self._survey(ports, list(bench.patients.values()))
            self._operator.show(self.sightings)
            yield from self._omissions()
            yield from (findings := list(examination.findings(self.sightings)))
            offsets_s = (each.clock_ahead_s for each in bench.patients.values())
            yield board.check_clock(self._mission, next((s for s in offsets_s if s is not None), None))
            yield from self._wheels(bench, findings)

    def link(self, address: Address) -> Iterator[Finding]:
        yield board.check_broker(self._path, self._mission, self._robot.name, address)

    def resources(self, with_timing: bool) -> Iterator[Finding]:
        yield board.check_card(self._path.parent)
        if with_timing:
            yield from self._time()
        else:
            yield skipped("timing", "model and planner were not timed", "Leave out --no-timing.")
        # This process has loaded all that a robot does which only drives.
        own_mb, free_mb = board.memory_mb("self/status", "VmRSS"), board.memory_mb("meminfo", "MemAvailable")
        is_peer = self._mission.fleet.mode == "peers"
        needed_mb = (self.timing.resident_mb if self.timing else None) if is_peer else own_mb
        yield board.check_memory(free_mb and own_mb and free_mb + own_mb, needed_mb)

    def _omissions(self) -> Iterator[Finding]:
        robot = self._robot
        if robot.missing_roles:
            advice = "Add each under its [[robots]], as ROLE = { ... }, with the keys listed for its port."
            yield failed("mission", f"{robot.name} names no {' and no '.join(robot.missing_roles)}", advice)
        if robot.needs_origin and self._mission.area.origin is None:
            advice = "Add origin = { lat = ..., lon = ... } for the point [0, 0]."
            yield failed("mission", "area.origin is missing", advice)

    def _survey(self, ports: Sequence[str], patients: Sequence[Patient]) -> list[Sighting]:
        names = {true_name(port): port for port in (*(each.device.port for each in patients), *ports)}
        known: dict[str, Sighting] = {}
        for patient in patients:
            name, device = names[true_name(patient.device.port)], patient.device
            if patient.error is not None:
                known[name] = Sighting(name, remark=patient.error.text)
            elif is_answering(patient):
                found = recognise(patient.data)
                if found is None or found.kind != device.kind:
                    found = Identity(
                        device.kind, f"the mission's {device.kind}{', unconfirmed' * patient.is_mute}"
                    )
                known[name] = Sighting(name, found, device.baud, is_taken=True)
            else:
                patient.close()
        known |= _on_each(overhear, [name for name in names.values() if name not in known])
        quiet = [name for name, sighting in known.items() if sighting.remark == QUIET]
        if quiet and self._operator.allows(
            f"Ask what is on {' and '.join(quiet)}? A motor controller in the wrong mode may start."
        ):
            known |= _on_each(question, quiet)
        return [known[name] for name in names.values()]

    def _wheels(self, bench: Bench, findings: Sequence[Finding]) -> list[Finding]:
        drive, operator = self._robot.drive, self._operator
        if drive is None or any(each[:2] == ("drive", "failed") for each in findings):
            return [skipped("wheels", "there is no drive that works", "See to the drive first.")]
        if drive.wheel_track_m is None and not drive.has_steering:
            advice = "Use the motor test of its ground station, such as Mission Planner."
            return [skipped("wheels", "the autopilot mixes its own motors", advice)]
        if not operator.allows(_STEERING if drive.has_steering else _WHEELS):
            advice = "Lift them clear, and confirm in a terminal, or give --wheels-clear."
            return [skipped("wheels", "they were not turned", advice)]
        if drive.has_steering:
            return check_steering(bench, drive, operator if operator.is_watching else None)
        return check_wheels(bench, drive, operator.saw if operator.is_watching else None)

    def _time(self) -> list[Finding]:
        self._operator.tell(
            "Timing the model and the planner. Compiling them can take minutes; Ctrl-C skips."
        )
        try:
            self.timing = take_timing(self._path, self._robot.name)
        except KeyboardInterrupt:
            return [skipped("timing", "it was interrupted", "Run this again.")]
        except RunError as error:
            if self._mission.fleet.mode == "peers":
                return [failed("timing", str(error), 'Lower model.capacity, or set fleet.mode = "station".')]
            return [warning("timing", str(error), "The station runs them, so give --no-timing here.")]
        return judge_timing(self._mission, self.timing)


def _on_each(look: Callable[[str], Sighting], ports: Sequence[str]) -> dict[str, Sighting]:
    with ThreadPoolExecutor(8) as pool:
        return dict(zip(ports, pool.map(look, ports), strict=True))
