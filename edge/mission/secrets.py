"""Broker logins. They live beside the mission, in a file that only its owner can read."""

import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path

import msgspec

from edge.errors import BadInputError
from edge.link.address import Login
from edge.mission.load import read_toml
from edge.mission.schema import STATION, Mission

_HEADER = "# Broker logins. Keep this file private; a robot needs only its own section.\n"


def secrets_path(mission_path: Path) -> Path:
    return mission_path.with_suffix(".secrets.toml")


def new_logins(mission: Mission) -> dict[str, Login]:
    return {name: Login(name, secrets.token_urlsafe(18)) for name in (STATION, *mission.names)}


def read_logins(path: Path) -> dict[str, Login]:
    try:
        return msgspec.convert(read_toml(path), dict[str, Login])
    except msgspec.ValidationError as error:
        raise BadInputError(f"{path}: each section needs a username and a password ({error})") from None


def login_of(mission_path: Path, name: str) -> Login:
    path = secrets_path(mission_path)
    if not path.exists() or name not in (logins := read_logins(path)):
        raise BadInputError(
            f"{path} holds no login for {name}. Copy that file from beside the station's mission."
        )
    return logins[name]


def all_logins(mission_path: Path, mission: Mission) -> dict[str, Login]:
    """For a broker. It makes none up, as nobody else would know them."""
    return {name: login_of(mission_path, name) for name in (STATION, *mission.names)}


def write_logins(path: Path, logins: Mapping[str, Login]) -> None:
    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    sections = (
        f"\n[{quoted(name)}]\nusername = {quoted(login.username)}\npassword = {quoted(login.password)}\n"
        for name, login in logins.items()
    )
    write_private(path, _HEADER + "".join(sections))


def ensure_logins(mission_path: Path, mission: Mission) -> dict[str, Login]:
    """The mission's logins, after adding one for anybody who has none. Those on file never change."""
    path = secrets_path(mission_path)
    on_file = read_logins(path) if path.exists() else {}
    logins = new_logins(mission) | on_file
    if logins != on_file:
        write_logins(path, logins)
    return logins


def write_private(path: Path, text: str) -> None:
    """Replace a file in one step with one that was never readable by others."""
    draft = path.with_name(path.name + ".new")
    draft.unlink(missing_ok=True)
    with open(draft, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
    draft.replace(path)
