"""Replay protection, with no shared clock and nothing kept over a restart.

Each start of a program is a session, numbered at random, and stamps its messages by its own clock. A session
counts as live once it has echoed a recent stamp of ours, which no recording can. From then on each of its
later stamps is good once, and only while it is recent.
"""

import math
from bisect import bisect_left

RECENT_S = 10.0
_REMEMBERED = 128  # stamps, which is how far messages may overtake each other
_MOST_LIVE, _MOST_STRANGE = 16, 64
_ASK_EVERY_S = 0.2


class Session:
    """The replay window of one live session: the timestamps seen, and its clock's offset."""

    def __init__(self, sent_us: int, now_s: float) -> None:
        self.heard_s = now_s
        self._stamps = [sent_us]  # in order; all below the first count as seen
        self._lag_s = now_s - 1e-6 * sent_us  # from its clock to ours, by the quickest message

    def has_seen(self, sent_us: int) -> bool:
        index = bisect_left(self._stamps, sent_us)
        return index == 0 or (index < len(self._stamps) and self._stamps[index] == sent_us)

    def is_recent(self, sent_us: int, now_s: float) -> bool:
        return now_s - 1e-6 * sent_us - self._lag_s < RECENT_S

    def note(self, sent_us: int, now_s: float, is_proof: bool) -> None:
        """A proof sets the lag afresh, as clocks drift and laptops sleep."""
        self._stamps.insert(bisect_left(self._stamps, sent_us), sent_us)
        del self._stamps[:-_REMEMBERED]
        self._lag_s = min(math.inf if is_proof else self._lag_s, now_s - 1e-6 * sent_us)
        self.heard_s = now_s


class Sessions:
    """The live and the challenged sessions of one key.

    The station's has several at once, as `fieldfleet stop` uses it too.
    """

    def __init__(self) -> None:
        self.live: dict[int, Session] = {}
        self._asked: dict[int, tuple[int, float]] = {}  # about which stamp, and when; the oldest first

    def latest(self, now_s: float) -> int | None:
        """The one that was heard last, unless that is long ago."""
        heard_s, number = max(((s.heard_s, n) for n, s in self.live.items()), default=(-math.inf, None))
        return number if now_s - heard_s < RECENT_S else None

    def admit(self, number: int, sent_us: int, now_s: float) -> bool:
        """Only a long silent session is forgotten, as its proof is then too old to be played again."""
        self.live = {n: session for n, session in self.live.items() if now_s - session.heard_s <= RECENT_S}
        if len(self.live) < _MOST_LIVE:
            self.live[number] = Session(sent_us, now_s)
        return number in self.live

    def may_ask(self, number: int, sent_us: int, now_s: float) -> bool:
        """Each session has its own turn, so recordings of old ones cannot use up a new one's."""
        if number in self._asked:
            asked_us, asked_s = self._asked[number]
            return sent_us > asked_us and now_s - asked_s >= _ASK_EVERY_S
        return len(self._asked) < _MOST_STRANGE or now_s - next(iter(self._asked.values()))[1] >= _ASK_EVERY_S

    def note_asked(self, number: int, sent_us: int, now_s: float) -> None:
        self._asked.pop(number, None)
        self._asked[number] = sent_us, now_s
        if len(self._asked) > _MOST_STRANGE:
            del self._asked[next(iter(self._asked))]
