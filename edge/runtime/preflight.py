"""Whether a robot has all that a mission needs of it, as far as its files can tell."""

from pathlib import Path

from edge.link.address import Address
from edge.link.secrets import login_of
from edge.mission.load import find_robot
from edge.mission.schema import Mission
from edge.robot.agent import require_hardware
from edge.util.errors import BadInputError


def preflight_check(mission_path: Path, mission: Mission, name: str) -> None:
    require_hardware(mission, find_robot(mission, name))
    login = login_of(mission_path, name)
    assert login.keys is not None
    known = {*login.keys.public, *login.keys.roster.changes}
    if mission.fleet.mode == "peers" and (strangers := [n for n in mission.names if n not in known]):
        raise BadInputError(f"{name} has no key for its peer {strangers[0]}. Flash it again.")
    if Address.parse(mission.link.broker).is_tls and login.certificates is None:
        raise BadInputError(f"{name} has no certificate for mqtts://. Flash it again.")
