"""Parsing an MQTT broker's URL."""

from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from edge.util.errors import BadInputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class BrokerUrl(NamedTuple):
    """The parts of mqtt[s]://[USER:PASSWORD@]HOST[:PORT]."""

    host: str
    port: int
    is_tls: bool
    login: tuple[str, str] | None  # username and password

    @classmethod
    def parse(cls, url: str) -> "BrokerUrl":
        """The error leaves out the URL: it may hold a secret."""
        try:
            parts = urlsplit(url)
            is_bare = parts.path in ("", "/") and not (parts.query or parts.fragment)
            if parts.scheme in _PORTS and parts.hostname and is_bare and parts.port != 0:
                parts.hostname.encode("idna")  # as the resolver will
                user, password = unquote(parts.username or ""), unquote(parts.password or "")
                login = (user, password) if user or password else None
                return cls(parts.hostname, parts.port or _PORTS[parts.scheme], parts.scheme == "mqtts", login)
        except ValueError:
            pass
        raise BadInputError(
            "a broker's address has the form mqtt://HOST:PORT, as in mqtt://192.168.1.10:1883, "
            "or mqtts:// for TLS."
        )
