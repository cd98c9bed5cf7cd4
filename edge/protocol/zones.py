"""How two copies of a run's zones are merged and compared. Merges may come in any order, and be repeated."""

from edge.protocol.messages import MAX_SHOALS, Zones
from edge.protocol.topics import checksum_of


def merged(one: Zones, other: Zones) -> Zones:
    """The later drawing, and the shoals of both. Of too many, the oldest are left to be found again."""
    revision, drawn = max((one.revision, one.drawn), (other.revision, other.drawn))
    return Zones(one.run, revision, drawn, tuple(sorted({*one.shoals, *other.shoals})[-MAX_SHOALS:]))


def version_of(zones: Zones) -> int:
    """For people: it rises with each change."""
    return zones.revision + len(zones.shoals)


def digest_of(zones: Zones) -> int:
    """A checksum, which is 0 where nothing has been drawn or found."""
    return checksum_of(zones) if version_of(zones) else 0
