"""The roster on a robot's card, so that a revoked key stays revoked after a reboot."""

import logging
from pathlib import Path

import msgspec

from edge.auth.keys import Roster
from edge.util.disk import write_private

log = logging.getLogger(__name__)

_FILE_NAME = "roster.json"


def recall_roster(folder: Path) -> Roster:
    try:
        return msgspec.json.decode((folder / _FILE_NAME).read_bytes(), type=Roster)
    except FileNotFoundError:
        return Roster()
    except (OSError, ValueError, RecursionError) as error:
        log.warning("%s cannot be read (%s). The fleet will send it again.", folder / _FILE_NAME, error)
        return Roster()


def keep_roster(folder: Path, roster: Roster) -> None:
    try:
        write_private(folder / _FILE_NAME, msgspec.json.encode(roster).decode())
    except OSError as error:
        log.warning("The roster cannot be written (%s), so it holds only until the next start.", error)
