"""Turning each wheel forward for a moment, to catch motors and encoders that are swapped or reversed.

Encoders show only that they agree with their motors. Only a person sees that both are the right way round.
"""

from collections.abc import Callable, Mapping
from typing import Literal

from edge.doctor.bench import Bench
from edge.doctor.findings import Finding, failed, ok, warning
from edge.drivers.base import DriveDevice, Travel, Trouble

Side = Literal["left", "right"]
Seen = tuple[Side, bool] | None  # the wheel that turned, and whether forward

SIDES: tuple[Side, Side] = ("left", "right")
_SPEED_M_S, _LEAST_POWER = 0.3, 0.3  # a motor with no speed control stays put on less
TURN_S, STOP_S, _WAKE_S = 1.0, 0.8, 6.0
MOVED_M = 0.03
CEASED = failed("wheels", "the drive ceased to obey", "Check its supply, and run this again.")


def check_wheels(bench: Bench, drive: DriveDevice, watcher: Callable[[Side], Seen] | None) -> list[Finding]:
    """The `watcher` is asked after each turn what they saw."""
    seen: dict[Side, Seen] = {}
    counted: dict[Side, dict[Side, float]] = {}
    for side in SIDES:
        if (rolled_m := _turn(bench, drive, side)) is None:
            return [CEASED]
        counted[side] = rolled_m
        if watcher is not None:
            seen[side] = watcher(side)
    findings = [judge_motors(seen)] if watcher else []
    if drive.has_encoders and all(finding.verdict == "ok" for finding in findings):
        findings.append(judge_encoders(counted))
    if watcher is None:
        advice = "Run this in a terminal, and say which wheel turns."
        findings.append(warning("wheels", "nobody saw which wheel turned, or which way", advice))
    return findings


def judge_motors(seen: Mapping[Side, Seen]) -> Finding:
    left, right = seen["left"], seen["right"]
    if left is None or right is None:
        still = " and ".join(side for side in SIDES if seen[side] is None)
        advice = "Check the motor's wires, the battery and any stop switch, and the controller's mode."
        return failed("wheels", f"nothing turned for {still}", advice)
    if left[0] == right[0]:
        advice = "Set the controller to drive its two motors apart, with no mixing."
        return failed("wheels", f"the {left[0]} wheel turned both times", advice)
    faults = [("the motors are swapped", "Swap the two motors' leads, and their encoders'.")] * (
        left[0] != "left"
    )
    faults += [
        (
            f"the {wheel} wheel runs backwards",
            f"Swap two wires of the {wheel} motor, and its encoder's A and B.",
        )
        for wheel, is_forward in (left, right)
        if not is_forward
    ]
    if not faults:
        return ok("wheels", "left and right each turn forward")
    return failed("wheels", "; ".join(text for text, _ in faults), " ".join(advice for _, advice in faults))


def judge_encoders(counted: Mapping[Side, Mapping[Side, float]]) -> Finding:
    """For each motor that was driven, the metres that each encoder counted."""
    for side, other in (SIDES, SIDES[::-1]):
        own_m, other_m = counted[side][side], counted[side][other]
        if abs(other_m) > max(MOVED_M, abs(own_m)):
            advice = "Swap the two encoders' leads; or the motors', if the wrong wheel turned."
            return failed("encoders", f"the {other} one counts when the {side} motor is driven", advice)
        if own_m < -MOVED_M:
            advice = "Swap its A and B; or the motor's two wires, if the wheel turned backwards."
            return failed("encoders", f"the {side} one counts backwards", advice)
        if own_m < MOVED_M:
            advice = "Check that the wheel turns, the encoder's lead, and counts_per_m."
            return failed("encoders", f"the {side} one counts next to nothing", advice)
    return ok("encoders", "each counts forward with its own motor")


def wake(bench: Bench) -> bool:
    """Wait for the drive to obey, and say whether it does."""
    patient = bench.patients["drive"]

    def obeys() -> bool:
        return patient.is_ready and not (patient.last(Trouble) or Trouble("")).words

    bench.run(STOP_S)  # it has heard nothing while a question was being answered
    bench.run(_WAKE_S, until=obeys)
    return obeys()


def trial_speed_m_s(drive: DriveDevice) -> float:
    return _LEAST_POWER * top if (top := getattr(drive, "top_speed_m_s", None)) else _SPEED_M_S


def _turn(bench: Bench, drive: DriveDevice, side: Side) -> dict[Side, float] | None:
    patient, track_m = bench.patients["drive"], drive.wheel_track_m
    assert track_m is not None

    def rolled_m() -> dict[Side, float]:
        travels = [travel for time_s, travel in patient.timed(Travel) if time_s > began_s]
        forward_m = sum(t.forward_m for t in travels)
        swing_m = 0.5 * track_m * sum(t.turn_rad for t in travels)
        return {"left": forward_m - swing_m, "right": forward_m + swing_m}

    def runs_away() -> bool:
        """Speed control with a reversed encoder goes to full power."""
        return max(map(abs, rolled_m().values())) > 2.0 * speed_m_s * TURN_S or rolled_m()[side] < -MOVED_M

    if not wake(bench):
        return None
    speed_m_s = trial_speed_m_s(drive)
    began_s, turn_rad_s = bench.clock(), speed_m_s / track_m * (1 if side == "right" else -1)
    try:
        bench.run(TURN_S, runs_away, (0.5 * speed_m_s, turn_rad_s))
    finally:
        bench.run(STOP_S)
    return None if patient.error else rolled_m()
