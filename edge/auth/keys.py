"""The fleet's keys: an Ed25519 pair for the station and each robot, and the revocation list."""

import base64
from hashlib import blake2s
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from nacl.exceptions import CryptoError
from nacl.public import Box
from nacl.signing import SigningKey, VerifyKey

from edge.mission.schema import STATION

SIGNATURE_CHARS = 86
TAG_CHARS = 4

Key = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]{43}\Z")]


def as_text(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def as_bytes(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "==")


def new_private_key() -> str:
    return as_text(bytes(SigningKey.generate()))


def public_key_of(private_key: str) -> str:
    return as_text(bytes(SigningKey(as_bytes(private_key)).verify_key))


def short_hash(data: bytes, key: bytes = b"") -> str:
    return as_text(blake2s(data, key=key, digest_size=3).digest())


class RevocationList(Struct, frozen=True):
    """Every key that has been revoked or renewed. The station signs it, so anybody may pass it on."""

    serial: Annotated[int, Meta(ge=0, le=2**53)] = 0  # the highest holds
    changes: dict[str, str] = {}  # a robot's new public key, or "" while it has none
    signature: str = ""

    def signed_part(self) -> bytes:
        return msgspec.json.encode((self.serial, self.changes), order="sorted")


class Keys(Struct, frozen=True):
    """One party's private key, with everybody's public keys and the revocation list."""

    name: str
    private: str
    public: dict[str, str]
    roster: RevocationList = RevocationList()

    def __repr__(self) -> str:
        return f"Keys({self.name!r}, ...)"


class Keyring:
    """Signs, verifies and computes MAC tags with one party's keys.

    Each signature names its `purpose`, so that one made for a message cannot pass for a proof.
    """

    def __init__(self, keys: Keys) -> None:
        self.name, self.roster = keys.name, RevocationList()
        self._private = SigningKey(as_bytes(keys.private))
        self._others = {name: self._meet(key) for name, key in keys.public.items()}
        self.learn(keys.roster)

    def knows(self, name: str) -> bool:
        return self._others.get(name) is not None

    def sign(self, purpose: bytes, data: bytes) -> str:
        return as_text(self._private.sign(purpose + b"\0" + data).signature)

    def verify(self, name: str, purpose: bytes, data: bytes, signature: str) -> bool:
        if (other := self._others.get(name)) is None:
            return False
        try:
            other[0].verify(purpose + b"\0" + data, as_bytes(signature))
        except (CryptoError, ValueError):
            return False
        return True

    def tag(self, name: str, digest: bytes) -> str:
        """What only this party and `name` can work out, at a small part of a signature's cost."""
        other = self._others.get(name)
        return "-" * TAG_CHARS if other is None else short_hash(digest, other[1])

    def amended(self, name: str, public_key: str) -> RevocationList:
        """For the station: the next revocation list."""
        draft = RevocationList(self.roster.serial + 1, self.roster.changes | {name: public_key})
        return RevocationList(draft.serial, draft.changes, self.sign(b"roster", draft.signed_part()))

    def learn(self, roster: RevocationList) -> list[str]:
        """Take up a revocation list if it is newer, and the station's.

        Returns those whose keys have changed.
        """
        if roster.serial <= self.roster.serial or not self.verify(
            STATION, b"roster", roster.signed_part(), roster.signature
        ):
            return []
        changed = [name for name, key in roster.changes.items() if self.roster.changes.get(name) != key]
        self._others = self._others | {name: self._meet(roster.changes[name]) for name in changed}
        self.roster = roster
        return changed

    def _meet(self, public_key: str) -> tuple[VerifyKey, bytes] | None:
        if not public_key:
            return None
        theirs = VerifyKey(as_bytes(public_key))
        box = Box(self._private.to_curve25519_private_key(), theirs.to_curve25519_public_key())
        return theirs, box.shared_key()
