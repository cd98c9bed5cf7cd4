"""The station's logic: status reports, commands, plans and the time go in; orders come out."""

import math
from collections.abc import Mapping
from operator import attrgetter

from edge.mission.free_space import roadmap_of
from edge.mission.schema import Mission
from edge.planners.base import Paths, PlanRequest
from edge.protocol.messages import Duty, Halt, Message, Mode, Order, Phase, Sample, Stage, Status
from edge.protocol.topics import HEARTBEAT_S, SILENCE_S
from edge.traffic.activity import SurveyEnd
from edge.traffic.budget import Spent
from edge.traffic.docking import executive_for
from edge.traffic.executive import Executive
from edge.traffic.free_space import FreeSpace
from edge.traffic.reservations import is_return_over
from edge.traffic.robot_state import RobotState
from station.fleet.base import TRANSITIONS, Command, FleetMode, OutingStart, RobotSummary, Uptime, is_taken
from station.fleet.ownership import Ownership
from station.fleet.reservation_table import ReservationTable

_URGENT = attrgetter("boot", "mode", "route", "waypoints", "return_path_id")  # a change is sent at once


class Coordinator(FleetMode):
    """The central coordinator: an executive for each robot, and their reservation table.

    `odometers_m` (by robot and boot), `elapsed_s` and `steps` carry a resumed run's use of its budget.
    """

    def __init__(
        self,
        mission: Mission,
        run: int,
        odometers_m: Mapping[str, dict[int, float]],
        elapsed_s: float,
        steps: Mapping[str, int],
    ) -> None:
        self._phase = Phase.READY
        self.elapsed_s = elapsed_s
        self._mission, self._run = mission, run
        self._roadmap, self.free_space = roadmap_of(mission), FreeSpace(mission, run)
        self.executives = {
            name: executive_for(mission, index, self._roadmap, odometers_m.get(name, {}), steps.get(name, 0))
            for index, name in enumerate(mission.names)
        }
        self._reservations = ReservationTable(mission, self._roadmap, list(self.executives.values()))
        self._released: set[int] = set()  # the halts that the operator's last command lifted
        self._found: list[Status] = []  # the first statuses of robots that already had orders in this run
        self._stepped_s: float | None = None
        self._set_out_s = math.inf  # when this station first had the fleet under way
        self._sent: dict[str, Order] = {}
        self.ownership = Ownership(SILENCE_S + 2.0)
        self._has_asked = self._has_planned = False
        self._halt = 0  # by which the operator's stop reaches robots on another run
        self._halted_s = -math.inf

    @property
    def phase(self) -> Phase:
        return self._phase

    @property
    def is_planning(self) -> bool:
        return self.phase is Phase.SURVEYING

    def command(self, command: Command) -> None:
        if not is_taken(command, self.phase):
            return
        self.hold(phase := TRANSITIONS[command][0])
        self._halt = 1 + hash((self._run, self._stepped_s or 0)) % 2**52 if command is Command.STOP else 0
        if phase.is_under_way:  # robots drift, or are carried about, while they hold
            self.ownership.other_runs.clear()
            states = (executive.robot_state for executive in self.executives.values())
            self._released = {state.status.halt for state in states if state.status}
            for executive in self.executives.values():
                executive.get_under_way(phase)

    def hold(self, phase: Phase) -> None:
        self._phase = phase
        self._found.clear()

    def direct(self, name: str, duty: Duty) -> None:
        self.executives[name].direct(duty, self.phase)

    def move(self, name: str, stage: Stage) -> None:
        self.executives[name].move(stage)

    def withdraw_call(self, name: str, before: Stage) -> None:
        self.executives[name].withdraw_call(before)

    @property
    def is_resuming(self) -> bool:
        return self._resumption is not None

    def restore(
        self, logs_m: Mapping[str, dict[int, float]], stages: Mapping[str, tuple[Stage, bool]]
    ) -> None:
        for name, executive in self.executives.items():
            executive.robot_state.logs_m = dict(logs_m.get(name, {}))
            if name in stages:
                stage, is_over = stages[name]
                executive.survey_end = SurveyEnd.RESTORED if is_over else None
                executive.restore(stage)

    def restore_outing(
        self, outing: OutingStart, wanted_v: Mapping[str, float], relaunches: Mapping[str, int]
    ) -> None:
        self.outing = outing
        for name, executive in self.executives.items():
            executive.restore_outing(outing.number, self._earlier(name))
            executive.relaunches = relaunches.get(name, 0)
            if name in wanted_v:
                executive.restore_low_battery(wanted_v[name], is_same_boot=True)

    def relaunch(self, name: str) -> None:
        self.executives[name].relaunch()

    def begin_outing(self, outing: OutingStart) -> None:
        self.outing, self.is_precise, self._set_out_s = outing, False, math.inf
        for name, executive in self.executives.items():
            executive.begin_outing(outing.number, self._earlier(name))

    def _earlier(self, name: str) -> Spent:
        outing = self.outing
        return Spent(outing.water_m.get(name, 0.0), outing.elapsed_s, outing.steps.get(name, 0))

    def on_message(self, message: Message, now_s: float) -> bool:
        if isinstance(message, Status):
            self.hear(message, now_s)
        return isinstance(message, Status)

    def on_sample(self, sample: Sample) -> None:
        self.executives[sample.robot].robot_state.retrace(sample)

    def is_lost(self, robot: RobotSummary, now_s: float) -> bool:
        return self._is_lost(self.executives[robot.name], now_s)

    def hear(self, status: Status, now_s: float) -> None:
        executive = self.executives[status.robot]
        state = executive.robot_state
        is_first = state.status is None and self.phase is Phase.READY and executive.is_launched
        if is_first and status.run == self._run and status.mode is not Mode.HOLD:
            self._found.append(status)
        if state.is_news(status):
            self._note_run(status, state)
            if status.halt and status.halt not in self._released:
                self.hold(Phase.STOPPED)
        self.free_space.add_shoals(status.run, status.shoals)
        executive.hear(status, self._run, now_s)

    def _note_run(self, status: Status, state: RobotState) -> None:
        """A robot is left to another run while it has a station, or is in mid-run until ours is started."""
        is_other, ownership = status.run not in (0, self._run), self.ownership
        if is_other and self._set_out_s == math.inf and not self.phase.is_under_way:
            ownership.find(status.run, status.mode.moves)
        is_free = status.is_cut_off and not ownership.other_runs.get(status.run)
        ownership.note(
            status.robot, status.uptime_s, is_free or not is_other, is_other and not status.is_cut_off
        )
        if not is_other:
            return
        if self.phase.is_under_way and self.ownership.rivalled:  # else ours would set out when that ends
            self.hold(Phase.PAUSED)
        for by_boot in (state.odometers_m, state.logs_m):  # it starts from 0 when it comes back
            if driven_m := by_boot.pop(status.boot, 0.0):
                by_boot[~status.boot] = by_boot.get(~status.boot, 0.0) + driven_m
                by_boot[status.boot] = 0.0

    def on_planner_fault(self, trouble: str) -> None:
        self._has_planned = True  # or a survey with no planner would never end
        for executive in self.executives.values():
            executive.note_planner(trouble)

    def summaries(self) -> list[RobotSummary]:
        return [
            RobotSummary(
                name=name,
                status=executive.robot_state.status,
                heard_s=executive.robot_state.heard_s,
                reserved=executive.robot_state.reserved,
                odometers_m=executive.robot_state.odometers_m,
                logs_m=executive.robot_state.logs_m,
                steps=executive.steps,
                short_m=executive.short_m,
                is_outside=executive.robot_state.is_outside,
                is_survey_over=executive.is_survey_over,
                is_done=executive.is_done,
                duty=executive.duty,
                planned=executive.planned,
                stage=executive.stage,
                survey_end=executive.survey_end,
                way_home=executive.robot_state.return_paths.confirmed,
                keeps_place=name in self._sent and self._sent[name].keeps_place,
                informed=self._informed(executive.robot_state.status),
                is_ours=self.ownership.is_ours(name),
                wanted_v=executive.wanted_v,
                relaunches=executive.relaunches,
            )
            for name, executive in self.executives.items()
        ]

    def _informed(self, status: Status | None) -> Uptime | None:
        if status is not None and status.run == self._run:
            return Uptime(status.boot, status.uptime_s)
        # A halt outranks the orders of any station.
        return Uptime(status.boot, -math.inf) if status and status.halt and self._halt else None

    def plan_request(self, now_s: float) -> PlanRequest | None:
        executives = self.executives.values()
        if not self.is_planning or not any(executive.wants_path(now_s) for executive in executives):
            return None
        self._has_asked = True
        plan_states = tuple(executive.plan_state(now_s, self.elapsed_s) for executive in executives)
        return PlanRequest(
            now_s, plan_states, self._reservations.constraints(now_s)[0], self._roadmap.closures
        )

    def on_plan(self, paths: Paths, is_precise: bool, now_s: float) -> None:
        self._has_planned |= bool(paths)
        for index, path in paths.items():
            self.executives[self._mission.robots[index].name].follow(path, now_s)
        self.is_precise |= is_precise
        for executive in self.executives.values() if is_precise else ():
            executive.end_survey(SurveyEnd.PRECISE)

    def step(self, now_s: float) -> list[Order | Halt]:
        """The orders to send now: those that have changed, and those due to be repeated."""
        if self.free_space.step(now_s):
            self._roadmap.close(self.free_space.closures)
            self._reservations.withdraw_offers()
        # Until all are heard, one of them could be anywhere.
        if (command := self._resumption) and all(
            executive.robot_state.is_synced for executive in self.executives.values() if executive.is_launched
        ):
            self.command(command)
        if self.phase.is_under_way:
            self._set_out_s = min(self._set_out_s, now_s)
            if self._stepped_s is not None and not self._awaits_first_plan:
                self.elapsed_s += now_s - self._stepped_s
            self._reservations.grant_legs(now_s, self.elapsed_s)
            if not self._reservations.has_offers and self._are_all_done(now_s):
                self._phase = Phase.FINISHED
        elif self.phase is Phase.READY and all(e.stage is Stage.LIFTED for e in self.executives.values()):
            self._phase = Phase.FINISHED  # it was restarted with the last boat at the dock
        self._stepped_s = now_s
        for name in self.ownership.attended:
            if not self.executives[name].robot_state.is_linked(now_s):
                self.ownership.forget(name)
        due = []
        for name, executive in self.executives.items():
            if (
                self.ownership.is_ours(name)
                and (order := self._order(executive, now_s))
                and self._is_due(order)
            ):
                due.append(order)
                self._sent[name] = order
        return [*due, *self._halts(now_s)]

    @property
    def _awaits_first_plan(self) -> bool:
        """That wait costs no budget, while no robot drives."""
        if self._has_planned or not (self._has_asked and self.is_planning):
            return False
        return not any(executive.robot_state.to_come for executive in self.executives.values())

    def _halts(self, now_s: float) -> list[Halt]:
        if not self._halt or now_s - self._halted_s < HEARTBEAT_S:
            return []
        self._halted_s = now_s
        return [
            Halt(robot=name, boot=status.boot, halt=self._halt, echo_s=status.uptime_s)
            for name, executive in self.executives.items()
            if (status := executive.robot_state.status) and not (status.halt or self.ownership.is_ours(name))
        ]

    def _are_all_done(self, now_s: float) -> bool:
        """Nobody waits for a lost robot, or for a boat that has not come to the dock by now."""
        is_any_done = False
        for one in self.executives.values():
            if one.is_done:
                is_any_done = True
            elif (one.is_afloat or one.is_able(now_s)) and not self._is_lost(one, now_s):
                return False
        return is_any_done

    def _is_lost(self, executive: Executive, now_s: float) -> bool:
        """Silent for longer than its return path can have taken."""
        state = executive.robot_state
        silent_s = now_s - max(state.heard_s, self._set_out_s)
        return (
            executive.is_afloat
            and not executive.is_done
            and is_return_over(state.return_paths.held, silent_s, self._mission)
        )

    def _is_due(self, order: Order) -> bool:
        last = self._sent.get(order.robot)
        if last is None or order.time_s - last.time_s >= HEARTBEAT_S:
            return True
        return bool(_URGENT(order) != _URGENT(last))

    def _order(self, executive: Executive, now_s: float) -> Order | None:
        status = executive.robot_state.status
        return executive.robot_state.order(
            executive.mode(self.phase),
            self._run,
            now_s,
            keeps_place=executive.may_keep_place and (self.phase.is_under_way or self.is_resuming),
            is_recalled=self.phase is Phase.RETURNING,
            releases=status.halt if status is not None and status.halt in self._released else 0,
            reason=executive.reason,
        )

    @property
    def _resumption(self) -> Command | None:
        """After a crash, the command that the robots were found to be under."""
        if not self._found or any(status.mode is Mode.STOP for status in self._found):
            return None
        return Command.RETURN if any(status.is_recalled for status in self._found) else Command.START
