"""Where a broker is, and who logs in to it."""

import ipaddress
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from msgspec import Struct

from edge.errors import BadInputError


class Login(Struct, frozen=True):
    username: str
    password: str

    def __repr__(self) -> str:
        return f"Login({self.username!r}, ...)"


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    login: Login | None = None

    @classmethod
    def parse(cls, url: str) -> "Address":
        """Read mqtt://[USER:PASSWORD@]HOST[:PORT]. The error leaves out the URL: it may hold a secret."""
        try:
            parts = urlsplit(url)
            if parts.scheme == "mqtt" and parts.hostname and parts.path in ("", "/") and parts.port != 0:
                parts.hostname.encode("idna")  # as the resolver will
                user, password = unquote(parts.username or ""), unquote(parts.password or "")
                return cls(parts.hostname, parts.port or 1883, Login(user, password) if user else None)
        except ValueError:
            pass
        raise BadInputError(
            "a broker's address has the form mqtt://HOST:PORT, as in mqtt://192.168.1.10:1883."
        )

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"mqtt://[{self.host}]:{self.port}" if ":" in self.host else f"mqtt://{self.host}:{self.port}"
