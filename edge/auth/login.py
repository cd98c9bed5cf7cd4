"""What one member of a fleet logs in with: its password, keys and certificates."""

from msgspec import Struct

from edge.auth.keys import Keys


class Certificates(Struct, frozen=True):
    """The fleet's TLS certificates and the broker's key, as PEM. A robot has only the first."""

    authority: str
    broker: str = ""
    broker_key: str = ""

    def __repr__(self) -> str:
        return "Certificates(...)"


class Login(Struct, frozen=True):
    """One member's credentials: for the broker, for signing, and for TLS."""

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
