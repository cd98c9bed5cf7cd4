"""Checking a drive with one motor and a steering servo: each lock in turn, then a moment forward."""

from collections.abc import Mapping
from typing import Protocol

from edge.doctor.bench import Bench
from edge.doctor.findings import Finding, failed, ok, warning
from edge.doctor.wheels import CEASED, MOVED_M, SIDES, STOP_S, TURN_S, Side, trial_speed_m_s, wake
from edge.drivers.base import DriveDevice, Travel

_LOCK_S = 1.5
_ENDS = "SERVO_LEFT_US and SERVO_RIGHT_US in the sketch"


class Watcher(Protocol):
    """The person who is asked, after each movement, what they saw. None is no movement."""

    def saw_steering(self, side: Side) -> Side | None:
        """The way that the vehicle would have turned, going forward."""

    def saw_motor(self) -> bool | None:
        """Whether it ran forward."""


def check_steering(bench: Bench, drive: DriveDevice, watcher: Watcher | None) -> list[Finding]:
    seen: dict[Side, Side | None] = {}
    for side in SIDES:
        if not _move(bench, _LOCK_S, (0.0, 1.0 if side == "left" else -1.0)):
            return [CEASED]
        if watcher is not None:
            seen[side] = watcher.saw_steering(side)
    began_s = bench.clock()
    if not _move(bench, TURN_S, (trial_speed_m_s(drive), 0.0)):
        return [CEASED]
    travels = bench.patients["drive"].timed(Travel)
    rolled_m = sum(travel.forward_m for time_s, travel in travels if time_s > began_s)
    if watcher is None:
        advice = "Run this in a terminal, and say what moves."
        findings = [warning("steering", "nobody saw which way it steered, or the motor ran", advice)]
    else:
        findings = [judge_steering(seen), judge_motor(watcher.saw_motor())]
    if drive.has_encoders and findings[-1].verdict != "failed":
        findings.append(judge_encoder(rolled_m))
    return findings


def judge_steering(seen: Mapping[Side, Side | None]) -> Finding:
    """For each lock that was asked for, the one that was seen."""
    if not any(seen.values()):
        return failed("steering", "it did not move", "Check the servo's supply, its lead and the linkage.")
    if set(seen.values()) != set(SIDES):
        advice = f"Check that the linkage is free, and that {_ENDS} lie either side of its centre."
        return failed("steering", "it moves to one side only", advice)
    if seen["left"] != "left":
        return failed("steering", "it is reversed", f"Swap {_ENDS}.")
    return ok("steering", "it steers left and right as told")


def judge_motor(is_forward: bool | None) -> Finding:
    if is_forward is None:
        return failed("wheels", "the motor did not turn", "Check its wires, the battery and any stop switch.")
    if not is_forward:
        return failed("wheels", "the motor runs backwards", "Swap two of its wires.")
    return ok("wheels", "the motor runs forward")


def judge_encoder(rolled_m: float) -> Finding:
    if rolled_m < -MOVED_M:
        advice = "Swap its A and B; or the motor's two wires, if it ran backwards."
        return failed("encoders", "it counts backwards", advice)
    if rolled_m < MOVED_M:
        advice = "Check that the motor turns, the encoder's lead, and counts_per_m."
        return failed("encoders", "it counts next to nothing", advice)
    return ok("encoders", "it counts forward with the motor")


def _move(bench: Bench, for_s: float, motion: tuple[float, float]) -> bool:
    """False if the drive does not obey."""
    if not wake(bench):
        return False
    try:
        bench.run(for_s, motion=motion)
    finally:
        bench.run(STOP_S)
    return bench.patients["drive"].error is None
