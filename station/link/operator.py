"""The link of a command that speaks for the operator, with or without a running station."""

from edge.link.address import Address, Login
from edge.link.secure import SecureLink
from edge.mission.schema import Mission


def operators_link(mission: Mission, address: Address, login: Login) -> SecureLink:
    return SecureLink(address, login.at(address), mission.names, 64 + 8 * len(mission.names))
