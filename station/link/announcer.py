"""Telling the field network by mDNS where the broker is."""

import logging
import secrets
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager

from edge.auth.login import Login
from edge.link.discovery import SERVICE, own_interfaces, voucher

log = logging.getLogger(__name__)

_LOOK_EVERY_S, _END_S = 2.0, 10.0


@contextmanager
def announcing(port: int, logins: Callable[[], Mapping[str, Login]]) -> Iterator[None]:
    """It follows this machine's addresses, and the logins, as they change."""
    ended = threading.Event()
    thread = threading.Thread(target=_keep_announcing, args=(port, logins, ended), name="mdns", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join(_END_S)


def _keep_announcing(port: int, logins: Callable[[], Mapping[str, Login]], ended: threading.Event) -> None:
    from zeroconf import Error

    def facts() -> tuple[list[str], list[str]]:
        return [str(own.ip) for own in own_interfaces()], [login.password for login in logins().values()]

    while not ended.is_set():
        hosts, passwords = announced = facts()
        with ExitStack() as stack:
            try:
                _announce(stack, hosts, port, passwords)
            except (OSError, Error) as error:
                log.warning("No mDNS (%s), so robots find the broker only at link.broker.", error)
            while not ended.wait(_LOOK_EVERY_S) and facts() == announced:
                pass


def _announce(stack: ExitStack, hosts: Sequence[str], port: int, passwords: Sequence[str]) -> None:
    from zeroconf import ServiceInfo, Zeroconf

    if not hosts:
        return
    mdns = stack.enter_context(Zeroconf(hosts))
    for host in hosts:
        name = f"fieldfleet-{secrets.token_hex(6)}"  # so no clash is to be probed for, and no cache is stale
        vouchers: dict[str, None] = dict.fromkeys(voucher(password, host, port) for password in passwords)
        info = ServiceInfo(
            SERVICE,
            f"{name}.{SERVICE}",
            port,
            properties=vouchers,
            server=f"{name}.local.",
            parsed_addresses=[host],
        )
        mdns.register_service(info, cooperating_responders=True)
    log.info("The broker is announced by mDNS at %s.", ", ".join(hosts))
