"""Starting an MQTT broker that admits only the fleet's logins."""

import logging
import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from importlib.util import find_spec
from pathlib import Path

from edge.errors import BadInputError, RunError
from edge.link.address import Address, Login
from edge.link.topics import filters
from edge.mission.secrets import write_private
from edge.pacing import every
from station.children import Child, python_module

log = logging.getLogger(__name__)

KINDS = ("auto", "mosquitto", "embedded")
LOOPBACK = "127.0.0.1"
_START_S = 20.0
_MAX_PACKET_BYTES = 65536


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def answers(address: Address) -> bool:
    """Whether anything listens there."""
    try:
        socket.create_connection((address.host, address.port), timeout=2.0).close()
    except OSError:
        return False
    return True


def choose_broker(choice: str) -> str | Address:
    """From `--broker`: the kind to start, or the address of one that already runs."""
    if choice not in KINDS:
        try:
            return Address.parse(choice)
        except BadInputError as error:
            raise BadInputError(f"--broker takes {', '.join(KINDS)} or an address; {error}") from None
    has_mosquitto = bool(shutil.which("mosquitto") and shutil.which("mosquitto_passwd"))
    if choice == "mosquitto" and not has_mosquitto:
        raise BadInputError("mosquitto and mosquitto_passwd are not on the PATH. Use --broker embedded.")
    return "mosquitto" if has_mosquitto and choice != "embedded" else "embedded"


@contextmanager
def running_broker(
    choice: str | Address,
    wanted: Address,
    logins: Mapping[str, Login],
    adopt: Callable[[Child], None] | None = None,
) -> Iterator[Address]:
    """Yields where this machine reaches the broker. If `wanted` is loopback, nobody else can.

    Whoever would `adopt` the broker's process may kill it, and it then stays dead.
    """
    if isinstance(choice, Address):
        yield choice
        return
    host = LOOPBACK if wanted.is_loopback else "0.0.0.0"
    try:
        socket.create_server((host, wanted.port)).close()
    except OSError as error:
        raise RunError(
            f"cannot start a broker on port {wanted.port}: {os.strerror(error.errno or 0)}. If another "
            "station is running, end it. Otherwise change the port in link.broker, or use the broker that is "
            f"there with --broker mqtt://localhost:{wanted.port}."
        ) from None
    with tempfile.TemporaryDirectory(prefix="fieldfleet-broker-") as name:
        folder = Path(name)
        configure = _mosquitto if choice == "mosquitto" else _embedded
        with closing(Child(configure(folder, host, wanted.port, logins), folder / "log")) as child:
            _await_listener(child, wanted.port)
            log.info("The %s broker is listening on %s:%d.", choice, host, wanted.port)
            if adopt is not None:
                adopt(child)
            yield Address(LOOPBACK, wanted.port)


def _await_listener(child: Child, port: int) -> None:
    for _ in every(0.05, _START_S):
        if not child.is_running:
            break
        if answers(Address(LOOPBACK, port)):
            return
    raise RunError(f"the broker did not start. It said:\n{child.last_words()}")


def _mosquitto(folder: Path, host: str, port: int, logins: Mapping[str, Login]) -> list[str]:
    passwords, rules, settings = folder / "passwords", folder / "rules", folder / "mosquitto.conf"
    write_private(passwords, "".join(f"{login.username}:{login.password}\n" for login in logins.values()))
    hashing = subprocess.run(
        ["mosquitto_passwd", "-U", passwords], capture_output=True, text=True, timeout=_START_S
    )
    if hashing.returncode:
        raise RunError(f"mosquitto_passwd failed: {hashing.stderr.strip()} Try --broker embedded.")
    write_private(rules, "".join(_rules(name, login) for name, login in logins.items()))
    lines = [
        f"listener {port} {host}",
        "allow_anonymous false",
        f"password_file {passwords}",
        f"acl_file {rules}",
        "set_tcp_nodelay true",
        f"max_packet_size {_MAX_PACKET_BYTES}",
        "log_type error",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        lines.append("user root")  # else it changes user, and cannot read these private files
    write_private(settings, "\n".join(lines) + "\n")
    return ["mosquitto", "-c", str(settings)]


def _rules(name: str, login: Login) -> str:
    rules = (
        f"topic {right} {topic}\n"
        for right, topics in zip(("write", "read"), filters(name), strict=True)
        for topic in topics
    )
    return f"user {login.username}\n{''.join(rules)}"


def _embedded(folder: Path, host: str, port: int, logins: Mapping[str, Login]) -> list[str]:
    if not (find_spec("iotcore") and find_spec("tomli_w")):
        raise RunError('there is no broker to start. Install Mosquitto, or run: pip install ".[laptop]"')
    import tomli_w

    router = {
        "max_connections": 2 * len(logins) + 16,
        "max_outgoing_packet_count": 200,
        "max_segment_size": 1 << 18,
        "max_segment_count": 8,
    }
    connections = {
        "connection_timeout_ms": 10_000,
        "max_payload_size": _MAX_PACKET_BYTES,
        "max_inflight_count": 100,
        "auth": {login.username: login.password for login in logins.values()},
    }
    server = {
        "name": "fleet",
        "listen": f"{host}:{port}",
        "next_connection_delay_ms": 1,
        "connections": connections,
    }
    settings = folder / "broker.toml"
    write_private(settings, tomli_w.dumps({"id": 0, "router": router, "v4": {"1": server}}))
    return python_module("iotcore", "--config", str(settings), "--log-level", "CRITICAL")
