"""Where a broker is, and who logs in to it."""

import ipaddress
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from msgspec import Struct

from edge.errors import BadInputError
from edge.link.keys import Keys

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Certificates(Struct, frozen=True):
    """For TLS, as PEM. A robot has only the first."""

    authority: str
    broker: str = ""
    broker_key: str = ""

    def __repr__(self) -> str:
        return "Certificates(...)"


class Login(Struct, frozen=True):
    username: str
    password: str
    keys: Keys | None = None
    certificates: Certificates | None = None

    def __repr__(self) -> str:
        return f"Login({self.username!r}, ...)"

    @property
    def revoked(self) -> set[str]:
        """The robots that had no key when these were issued."""
        return {name for name, key in self.keys.roster.changes.items() if not key} if self.keys else set()

    def at(self, address: "Address") -> "Login":
        """With the same keys, and the username and password in the address if it has any."""
        given = address.login or self
        return Login(given.username, given.password, self.keys, self.certificates)


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    login: Login | None = None
    is_tls: bool = False
    is_sought: bool = False  # by mDNS, so that host and port are only the fallback

    @classmethod
    def parse(cls, url: str) -> "Address":
        """Read mqtt[s]://[USER:PASSWORD@]HOST[:PORT]. The error leaves out the URL: it may hold a secret."""
        try:
            parts = urlsplit(url)
            is_bare = parts.path in ("", "/") and not (parts.query or parts.fragment)
            if parts.scheme in _PORTS and parts.hostname and is_bare and parts.port != 0:
                parts.hostname.encode("idna")  # as the resolver will
                user, password = unquote(parts.username or ""), unquote(parts.password or "")
                login = Login(user, password) if user or password else None
                return cls(parts.hostname, parts.port or _PORTS[parts.scheme], login, parts.scheme == "mqtts")
        except ValueError:
            pass
        raise BadInputError(
            "a broker's address has the form mqtt://HOST:PORT, as in mqtt://192.168.1.10:1883, "
            "or mqtts:// for TLS."
        )

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.is_tls else 'mqtt'}://{host}:{self.port}"
