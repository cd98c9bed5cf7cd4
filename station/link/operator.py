"""The link of a command that speaks for the operator, with or without a running station."""

from edge.auth.login import Login
from edge.link.address import Address
from edge.link.secure import SecureLink
from edge.mission.schema import Mission


def operators_link(mission: Mission, address: Address, login: Login) -> SecureLink:
    return SecureLink(address, address.login_for(login), mission.names, 64 + 8 * len(mission.names))
