"""All that one robot's board needs, as files by name."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from edge.link.address import Address
from edge.link.secrets import robots_secrets
from edge.mission.load import find_robot
from edge.mission.schema import Mission
from edge.protocol.mission_transfer import standalone
from edge.robot.agent import require_hardware
from edge.util.errors import BadInputError
from station.flash.install import MANIFEST, MISSION, SECRETS, UNIT
from station.flash.wheels import MACHINE, dependencies, own_wheel

INSTALLER, INSTALL_UNIT = "install.py", "fieldfleet-install.service"


@dataclass(frozen=True)
class Bundle:
    """The files that one board installs."""

    files: dict[str, bytes]
    runtime: str  # the digest of its wheels


@dataclass(frozen=True)
class Recipe:
    """A bundle, for whichever Python its board turns out to have."""

    mission_path: Path
    mission: Mission
    name: str
    is_dry_run: bool
    more: Sequence[str] = ()  # packages, such as other people's drivers
    wheel_folder: Path | None = None

    def __post_init__(self) -> None:
        require_hardware(self.mission, find_robot(self.mission, self.name))
        if (broker := Address.parse(self.mission.link.broker)).is_loopback:
            raise BadInputError(
                f"link.broker is {broker}, which on a board is the board itself. Give the laptop's address "
                "on the field network, as in mqtt://192.168.1.10:1883. If it changes, mDNS finds the new one."
            )

    def bundle(self, python: str) -> Bundle:
        secrets = robots_secrets(self.mission_path, self.mission, self.name, keeps=not self.is_dry_run)
        wheels = {path.name: path.read_bytes() for path in dependencies(python, self.more, self.wheel_folder)}
        return assemble(self.mission, self.name, secrets, wheels | dict([own_wheel()]), MACHINE, python)


def assemble(
    mission: Mission, name: str, secrets: str, wheels: dict[str, bytes], machine: str, python: str
) -> Bundle:
    """The secrets come last, as they are what tells a board that a whole bundle is waiting."""
    contents = {f"wheels/{wheel}": data for wheel, data in sorted(wheels.items())}
    contents |= {
        INSTALLER: _ours(INSTALLER),
        INSTALL_UNIT: _ours(INSTALL_UNIT),
        UNIT: _ours(UNIT).replace(b"@NAME@", name.encode()),
        MISSION: standalone(mission),
    }
    secret = {SECRETS: secrets.encode()}
    digests = {path: hashlib.sha256(data).hexdigest() for path, data in (contents | secret).items()}
    of_wheels = " ".join([python, *(digest for path, digest in digests.items() if path.endswith(".whl"))])
    runtime = hashlib.sha256(of_wheels.encode()).hexdigest()[:12]
    manifest = {"name": name, "machine": machine, "python": python, "runtime": runtime, "files": digests}
    return Bundle(contents | {MANIFEST: json.dumps(manifest, indent=2).encode() + b"\n"} | secret, runtime)


def _ours(name: str) -> bytes:
    return files("station.flash").joinpath(name).read_bytes().replace(b"\r\n", b"\n")
