"""Finding the fleet's broker by mDNS, wherever the field router has put it today.

An announcement carries a *voucher* for each login: a short hash of its address under that login's password.
So a robot passes over the brokers of other fleets, and whoever only pretends to be its own.
"""

import hmac
import logging
import queue
from collections.abc import Callable, Iterator
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Interface
from typing import TYPE_CHECKING, Any

from edge.auth.keys import as_text
from edge.link.address import Address
from edge.mission.schema import Mission
from edge.util.pacing import stopwatch

if TYPE_CHECKING:
    from zeroconf import ServiceInfo

log = logging.getLogger(__name__)

SERVICE = "_fieldfleet._tcp.local."
_LOOK_S = 2.0
_MOST_HEARD = 64


def broker_of(mission: Mission, url: str | None = None) -> Address:
    """A `url` that the user gives is taken as it is. A broker on loopback is never sought."""
    address = Address.parse(url or mission.link.broker)
    return replace(address, is_sought=url is None and mission.link.mdns and not address.is_loopback)


def voucher(password: str, host: str, port: int) -> str:
    return as_text(hmac.digest(password.encode(), f"fieldfleet broker {host}:{port}".encode(), "sha256")[:6])


def own_interfaces() -> list[IPv4Interface]:
    """This machine's addresses with their networks, apart from loopback."""
    import ifaddr

    interfaces = {
        IPv4Interface((ip.ip, ip.network_prefix))
        for adapter in ifaddr.get_adapters()
        for ip in adapter.ips
        if isinstance(ip.ip, str)
    }
    return sorted(interface for interface in interfaces if not interface.is_loopback)


def seek(fixed: Address, password: str) -> Address | None:
    """The first broker on one of our own networks that vouches for this login. Waits up to 2 s."""
    from zeroconf import Error, ServiceBrowser, Zeroconf

    names, clock = queue.Queue[str](_MOST_HEARD), stopwatch()

    def note(name: str, **_: Any) -> None:
        if not names.full():
            names.put(name)

    try:
        if not (interfaces := own_interfaces()):
            return None
        # Afresh each time, as Wi-Fi comes up long after the program, and comes back with another address.
        with Zeroconf([str(own.ip) for own in interfaces]) as mdns, ServiceBrowser(mdns, SERVICE, [note]):
            while (left_s := _LOOK_S - clock()) > 0:
                info = mdns.get_service_info(SERVICE, names.get(timeout=left_s), timeout=500)
                if info and info.port and (host := _vouched_host(info, password, interfaces)):
                    return replace(fixed, host=host, port=info.port)
    except queue.Empty:
        pass
    except (OSError, Error) as error:
        log.debug("mDNS does not work here: %s", error)
    return None


def _vouched_host(info: "ServiceInfo", password: str, interfaces: list[IPv4Interface]) -> str | None:
    for host in (IPv4Address(packed) for packed in info.addresses):
        is_vouched = voucher(password, str(host), info.port or 0).encode() in info.properties
        if is_vouched and any(host in own.network for own in interfaces):
            return str(host)
    return None


def candidates(fixed: Address, look: Callable[[], Address | None]) -> Iterator[Address]:
    """Where to try next, for ever: what a `look` finds, and then the fixed address."""
    while True:
        if (found := look()) is not None and found != fixed:
            yield found
        yield fixed
