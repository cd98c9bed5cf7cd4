"""Noticing that a secrets file has changed under a running broker or station."""

import logging
from pathlib import Path

from edge.auth.login import Login
from edge.link.secrets import all_logins, brokers_secrets_path, secrets_path
from edge.mission.schema import Mission
from edge.util.errors import BadInputError

log = logging.getLogger(__name__)


class SecretsWatch:
    """A poller of the secrets files, which reloads the logins when they change."""

    def __init__(self, mission_path: Path, mission: Mission) -> None:
        self._mission_path, self._mission = mission_path, mission
        self._stamps: list[tuple[int, int]] = []

    def poll(self) -> dict[str, Login] | None:
        """The logins, the first time and after each change."""
        paths = secrets_path(self._mission_path), brokers_secrets_path(self._mission_path)
        try:
            stamps = [(stat.st_ino, stat.st_mtime_ns) for stat in map(Path.stat, filter(Path.exists, paths))]
            if stamps == self._stamps:
                return None
            self._stamps = stamps
            return all_logins(self._mission_path, self._mission)
        except (BadInputError, OSError) as error:
            log.warning("The logins stay as they were: %s", error)
            return None
