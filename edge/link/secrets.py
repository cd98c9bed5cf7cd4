"""The secrets files, which hold logins and keys.

They live beside the mission, in files that only their owner can read.

The station's file holds everybody's. From it come a file for each robot and one for a broker's host, which
hold only what those need.
"""

import json
import logging
import re
import secrets
import ssl
import tomllib
from collections.abc import Mapping
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace
from nacl.exceptions import CryptoError

from edge.auth.keys import Key, Keyring, Keys, RevocationList, new_private_key, public_key_of
from edge.auth.login import Certificates, Login
from edge.link.address import Address
from edge.link.tls import client_context, new_certificates
from edge.mission.schema import STATION, Mission
from edge.util.disk import complain_if_loose, write_private
from edge.util.errors import BadInputError
from edge.util.textfile import read_text

log = logging.getLogger(__name__)

_HEADER = "# Logins and keys, written by fieldfleet. Keep this file private.\n"
_FLEET = "the fleet"  # which is no robot's name


class _Member(Struct):
    """One robot's or the station's section of a secrets file."""

    username: str
    password: str
    private_key: Key | None = None


class _Fleet(Struct):
    """The shared section of a secrets file: public keys, revocation list and certificates."""

    public_keys: dict[str, Key] = {}
    roster: RevocationList = RevocationList()
    certificates: Certificates | None = None


def secrets_path(mission_path: Path) -> Path:
    return mission_path.with_suffix(".secrets.toml")


def robots_secrets_path(mission_path: Path, name: str) -> Path:
    """Where the station leaves the file that is to lie beside the mission on that robot's board."""
    return mission_path.with_suffix(".secrets") / name / secrets_path(mission_path).name


def brokers_secrets_path(mission_path: Path) -> Path:
    return mission_path.with_suffix(".broker.secrets.toml")


def new_logins(mission: Mission) -> dict[str, Login]:
    return _completed({}, mission)


def read_logins(path: Path) -> dict[str, Login]:
    return _logins(*_read(path))


def login_of(mission_path: Path, name: str) -> Login:
    path = secrets_path(mission_path)
    logins = read_logins(path) if path.exists() else {}
    source = (
        "the station's own file" if name == STATION else robots_secrets_path(Path(mission_path.name), name)
    )
    advice = f"`fieldfleet station` writes what is needed on the laptop; here it takes {source}."
    if name in _revoked(logins):
        raise BadInputError(f"{name} is revoked. `fieldfleet revoke --renew` gives it new secrets.")
    if name not in logins:
        raise BadInputError(f"{path} holds no login for {name}. {advice}")
    if logins[name].keys is None:
        raise BadInputError(f"{path} holds a login for {name}, but no key to sign messages with. {advice}")
    if name != STATION and STATION in logins:
        log.warning("%s holds the station's secrets, which a robot should not carry. Use %s.", path, source)
    return logins[name]


def all_logins(mission_path: Path, mission: Mission) -> dict[str, Login]:
    """For a broker. It makes none up, as nobody else would know them."""
    whole, brokers = secrets_path(mission_path), brokers_secrets_path(mission_path)
    logins = read_logins(whole) if whole.exists() else {}
    known = {*logins, *_revoked(logins)}
    if STATION not in logins and brokers.exists():
        members, fleet = _read(brokers)
        logins, known = _logins(members, fleet), {*members, *fleet.roster.changes}
    if missing := [name for name in (STATION, *mission.names) if name not in known]:
        raise BadInputError(
            f"there is no login for {missing[0]} beside {mission_path}. Copy {brokers.name} from beside the "
            "station's mission, where `fieldfleet station` writes it."
        )
    return logins


def ensure_logins(mission_path: Path, mission: Mission) -> dict[str, Login]:
    """The mission's logins, after adding whatever anybody lacks. What is on file never changes."""
    path, on_file = secrets_path(mission_path), _stations_logins(mission_path)
    logins = _completed(on_file, mission)
    if logins != on_file and on_file:
        folder = robots_secrets_path(mission_path, "NAME").parent
        log.warning(
            "%s has gained keys or logins. Flash the robots, or copy each its file from %s.", path, folder
        )
    _hand_out(mission_path, logins)
    return logins


def robots_secrets(mission_path: Path, mission: Mission, name: str, keeps: bool) -> str:
    """The text of one robot's file. Secrets that have to be made up for it are saved only if it `keeps`."""
    logins = (
        ensure_logins(mission_path, mission) if keeps else _completed(_stations_logins(mission_path), mission)
    )
    if name not in logins:
        raise BadInputError(f"{name} is revoked. `fieldfleet revoke --renew` gives it new secrets.")
    return _text(*_sections({name: logins[name]}))


def replace_login(mission_path: Path, mission: Mission, name: str, renews: bool) -> dict[str, Login]:
    """Revoke a robot's login and key. If it `renews`, the robot gets others."""
    logins = ensure_logins(mission_path, mission)
    station, (members, fleet) = logins[STATION].keys, _sections(logins)
    assert station is not None
    members.pop(name, None)
    fleet.public_keys.pop(name, None)
    if renews:
        members[name] = _Member(name, secrets.token_urlsafe(18), key := new_private_key())
        fleet.public_keys[name] = public_key_of(key)
    fleet.roster = Keyring(station).amended(name, fleet.public_keys.get(name, ""))
    _hand_out(mission_path, logins := _logins(members, fleet))
    if not renews:
        robots_secrets_path(mission_path, name).unlink(missing_ok=True)
    return logins


def write_logins(path: Path, logins: Mapping[str, Login]) -> None:
    write_private(path, _text(*_sections(logins)))


def _stations_logins(mission_path: Path) -> dict[str, Login]:
    path = secrets_path(mission_path)
    on_file = read_logins(path) if path.exists() else {}
    if any(login.keys for login in on_file.values()) and not (STATION in on_file and on_file[STATION].keys):
        raise BadInputError(f"{path} is a robot's file. The station needs its own, which holds its key.")
    return on_file


def _read(path: Path) -> tuple[dict[str, _Member], _Fleet]:
    try:
        table = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line \d+", str(error))  # the rest may quote a secret
        raise BadInputError(f"{path} is not valid TOML, at {place[0] if place else 'its end'}.") from None
    complain_if_loose(path)
    try:
        fleet = msgspec.convert(table.pop(_FLEET, {}), _Fleet)
        members = msgspec.convert(table, dict[str, _Member])
        _check(members, fleet)
    except (ValueError, TypeError, CryptoError, ssl.SSLError) as error:
        raise BadInputError(
            f"{path} is damaged: each section needs a username and a password, and keys as fieldfleet wrote "
            f"them ({error})."
        ) from None
    return members, fleet


def _check(members: Mapping[str, _Member], fleet: _Fleet) -> None:
    for name, member in members.items():
        if not re.fullmatch(r"[\w-]+", name) or re.search(
            r"[\x00-\x1f\x7f]", member.username + member.password
        ):
            raise ValueError("a name or a login holds a character that is not allowed")
        if member.private_key and fleet.public_keys.get(name) != public_key_of(member.private_key):
            raise ValueError(f"the private key of {name} does not fit its public key")
    if fleet.public_keys:
        keyring = Keyring(Keys("", new_private_key(), fleet.public_keys, fleet.roster))
        if not keyring.knows(STATION) or keyring.roster != fleet.roster:
            raise ValueError("the station's key is missing, or did not sign the revocation list")
    if fleet.certificates:
        client_context(fleet.certificates.authority)


def _revoked(logins: Mapping[str, Login]) -> set[str]:
    return {name for name, key in _sections(logins)[1].roster.changes.items() if not key}


def _completed(logins: Mapping[str, Login], mission: Mission) -> dict[str, Login]:
    (members, fleet), revoked = _sections(logins), _revoked(logins)
    for name in (STATION, *mission.names):
        if name not in revoked:
            member = members.setdefault(name, _Member(name, secrets.token_urlsafe(18)))
            member.private_key = member.private_key or new_private_key()
            fleet.public_keys[name] = public_key_of(member.private_key)
    if fleet.certificates is None and Address.parse(mission.link.broker).is_tls:
        fleet.certificates = Certificates(*new_certificates())
    return _logins(members, fleet)


def _logins(members: Mapping[str, _Member], fleet: _Fleet) -> dict[str, Login]:
    """Only the station's login carries the broker's key, as it is the station that starts brokers."""
    public = fleet.certificates and Certificates(fleet.certificates.authority)
    return {
        name: Login(
            member.username,
            member.password,
            Keys(name, member.private_key, fleet.public_keys, fleet.roster) if member.private_key else None,
            fleet.certificates if name == STATION else public,
        )
        for name, member in members.items()
    }


def _sections(logins: Mapping[str, Login]) -> tuple[dict[str, _Member], _Fleet]:
    members, fleet = {}, _Fleet()
    for name, login in logins.items():
        members[name] = _Member(login.username, login.password, login.keys.private if login.keys else None)
        if login.keys and not fleet.public_keys:
            fleet.public_keys, fleet.roster = dict(login.keys.public), login.keys.roster
        if name == STATION or fleet.certificates is None:
            fleet.certificates = login.certificates
    return members, fleet


def _hand_out(mission_path: Path, logins: Mapping[str, Login]) -> None:
    """Bring the station's file, the broker's and each robot's up to date."""
    members, fleet = _sections(logins)
    keyless = {name: replace(member, private_key=None) for name, member in members.items()}
    texts = {
        secrets_path(mission_path): _text(members, fleet),
        brokers_secrets_path(mission_path): _text(keyless, fleet),
    }
    for name in logins.keys() - {STATION}:
        texts[robots_secrets_path(mission_path, name)] = _text(*_sections({name: logins[name]}))
    for path, text in texts.items():
        if not path.exists() or path.read_bytes().replace(b"\r\n", b"\n") != text.encode():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_private(path, text)


def _text(members: Mapping[str, _Member], fleet: _Fleet) -> str:
    """TOML by hand, since a board has no library that writes it."""

    def quoted(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    def section(path: tuple[str, ...], table: Mapping[str, object]) -> str:
        inner = {key: value for key, value in table.items() if isinstance(value, dict)}
        lines = [
            f"{key if key.isascii() and key.isidentifier() else quoted(key)} = {quoted(value)}\n"
            for key, value in table.items()
            if value is not None and key not in inner
        ]
        heading = f"\n[{'.'.join(map(quoted, path))}]\n" if lines else ""
        return (
            heading + "".join(lines) + "".join(section((*path, key), value) for key, value in inner.items())
        )

    return _HEADER + section((), msgspec.to_builtins({**members, _FLEET: fleet}))
