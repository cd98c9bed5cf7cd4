"""A robot's board, emulated: `fieldfleet robot`, run on a folder in place of its SD card."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from edge.auth.login import Login
from edge.link.secrets import secrets_path, write_logins
from edge.mission.schema import Mission
from edge.protocol.messages import Sample
from edge.robot import records
from edge.robot.journal import FILE_NAME
from edge.util.disk import replacing
from edge.util.errors import RunError
from station.util.children import Child, python_module


def write_card(card: Path, mission: Mission, name: str, login: Login) -> Path:
    """All that `fieldfleet robot` needs. Returns the mission's path."""
    card.mkdir(parents=True, exist_ok=True)
    write_logins(secrets_path(path := card / "mission.toml"), {name: login})
    with replacing(path, durable=False) as draft:  # last and whole, for whoever waits for it
        draft.write_bytes(msgspec.toml.encode(mission))
    return path


def remove_card(card: Path) -> None:
    """What `write_card` wrote, and no more."""
    for path in (card / "mission.toml", secrets_path(card / "mission.toml")):
        path.unlink(missing_ok=True)
    for folder in (card, card.parent):
        with suppress(OSError):
            folder.rmdir()


class Board:
    """One robot's program, as a child process. `starts` lets a peer begin the survey with no station."""

    def __init__(self, card: Path, mission: Mission, name: str, login: Login, starts: bool) -> None:
        self.journal, self.log = card / "journal" / name, card / "log"
        self.journal.mkdir(parents=True)
        self.mission_path = path = write_card(card, mission, name, login)
        self._name, flags = name, ["--start"] if starts else []
        self._command = python_module("edge", "robot", str(path), "--name", name, *flags)
        self._child = Child(self._command, self.log)
        self._is_killed = False

    def kill(self) -> None:
        self.check()
        self._is_killed = True
        self._child.kill()

    def restart(self) -> None:
        self._child, self._is_killed = Child(self._command, self.log), False

    def freeze(self) -> None:
        self._child.freeze()

    def thaw(self) -> None:
        self._child.thaw()

    def check(self) -> None:
        """Raise if the program has ended by itself."""
        if not (self._is_killed or self._child.is_running):
            raise RunError(f"the process of {self._name} has ended. It said:\n{self._child.last_words()}")

    def samples(self) -> Iterator[Sample]:
        """Those that are whole on the SD card, once the program has ended."""
        if (path := self.journal / FILE_NAME).exists():
            with path.open("rb") as file:
                first = records.first_offset(file, path)
                yield from filter(None, records.scan(file, first, file.seek(0, os.SEEK_END)))

    def dismiss(self) -> None:
        self._child.dismiss()

    def close(self) -> None:
        self._child.close()
