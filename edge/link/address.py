"""Where a broker is, and the login that its URL may hold."""

import ipaddress
from dataclasses import dataclass

from edge.auth.login import Login
from edge.util.url import BrokerUrl


@dataclass(frozen=True)
class Address:
    """A broker's host and port, and how to connect to it."""

    host: str
    port: int
    login: Login | None = None
    is_tls: bool = False
    is_sought: bool = False  # by mDNS, so that host and port are only the fallback

    @classmethod
    def parse(cls, url: str) -> "Address":
        host, port, is_tls, login = BrokerUrl.parse(url)
        return cls(host, port, login and Login(*login), is_tls)

    def login_for(self, issued: Login) -> Login:
        """The issued login, with the URL's username and password if it has any."""
        given = self.login or issued
        return Login(given.username, given.password, issued.keys, issued.certificates)

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.is_tls else 'mqtt'}://{host}:{self.port}"
