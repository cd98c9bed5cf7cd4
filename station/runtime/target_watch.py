"""Taking new targets from the mission's file while its survey goes on."""

import logging
from pathlib import Path

from msgspec.structs import replace

from edge.mission.load import load_mission
from edge.mission.schema import Mission
from edge.util.arrays import Point
from edge.util.errors import BadInputError

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1.0
_OUTDATED = "{} has changed, but the robots still follow the old one. Start the station again to use it."


class TargetWatch:
    """A poller of the mission's file, which picks up changed targets."""

    def __init__(self, path: Path, mission: Mission) -> None:
        self._path, self._mission = path, mission
        self._stamp: tuple[int, int] | None = None  # so that a change while the station started counts too
        self.notice = ""  # for the operator, while the file says something else than the survey does
        self._looked_s = -_LOOK_EVERY_S

    def poll(self, now_s: float) -> tuple[Point, ...] | None:
        """The targets, if they have changed. A file that cannot be used changes nothing."""
        if now_s - self._looked_s < _LOOK_EVERY_S:
            return None
        self._looked_s, before = now_s, self._mission
        try:
            stat = self._path.stat()
            if (stamp := (stat.st_mtime_ns, stat.st_size)) == self._stamp:
                return None
            self._stamp = stamp
            now = load_mission(self._path)
        except OSError:  # an editor may be replacing it
            return None
        except BadInputError as error:
            log.warning("The survey carries on as it was. %s", error)
            self.notice = f"{self._path.name} has a fault, so the survey carries on as it was."
            return None
        self._mission = replace(before, planner=replace(before.planner, targets=now.planner.targets))
        is_outdated = now != (before if before.planner.ahead else self._mission)
        self.notice = _OUTDATED.format(self._path.name) if is_outdated else ""
        if is_outdated:
            log.warning("Only planner.targets can change during a run. Other changes wait for the next.")
        if now.planner.targets == before.planner.targets or now.area != before.area or before.planner.ahead:
            self._mission = before
            return None
        log.info("The survey now has %s targets.", len(now.planner.targets) or "the whole area for")
        return now.planner.targets
