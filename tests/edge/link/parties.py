"""Parties to a fleet's link, in virtual time, on a broker that lets anybody publish anything."""

import itertools

from edge.auth.envelope import Signer
from edge.auth.keys import Keyring
from edge.auth.verifier import Verifier
from edge.link.secrets import new_logins
from edge.protocol.messages import Beacon, FleetCommand, Phase, State, Status
from edge.protocol.topics import pack, unpack
from tests.support import mission


def status(robot, **changes):
    return Status(**{"robot": robot, "boot": 7, "uptime_s": 1.0, "state": State.HOLDING} | changes)


def decree(robot, number=0, phase=Phase.READY, run=5, kind=FleetCommand, **more):
    clock = {"started_unix_s": 0.0, "time_s": 0.0}
    return kind(robot=robot, boot=7, decree=number, phase=phase, run=run, **clock | more)


def beacon(robot, number=0, phase=Phase.READY, run=5, **changes):
    zeros = dict.fromkeys(("uptime_s", "elapsed_s", "driven_m", "offer", "short_m"), 0)
    flags = dict.fromkeys(("is_moving", "is_survey_over", "is_done", "is_precise", "is_outside"), False)
    fields = zeros | flags | {"reserved": (), "bound_for": (), "heard": ()} | changes
    return decree(robot, number, phase, run, Beacon, **fields)


def count_verifications(party):
    calls, verify = [], party.keyring.verify
    party.keyring.verify = lambda *arguments: calls.append(arguments) or verify(*arguments)
    return calls


class Party:
    def __init__(self, fleet, keys, session, joins):
        self.name, self._fleet, self._began_s = keys.name, fleet, fleet.now_s
        self.keyring = Keyring(keys)
        self.verifier = Verifier(self.keyring, fleet.names, session, joins)
        self.signer = Signer(self.keyring, self.verifier.recipients, session)
        self.clock_rate = 1.0

    @property
    def now_s(self):
        return (self._fleet.now_s - self._began_s) * self.clock_rate

    def seal(self, message, warrant=None):
        """None if it would not send that. A `warrant` is attached whether it fits or not."""
        packet = pack(message)
        if warrant is None:
            warrant = self.verifier.proof_for(packet, self.now_s) if isinstance(message, FleetCommand) else ""
        return None if warrant is None else self.signer.seal(packet, self.now_s, warrant)

    def hear(self, packet):
        """What reaches its logic. Its replies go out at once."""
        opened = self.verifier.open(packet, self.now_s)
        for reply in opened.replies:
            self._fleet.publish(self.signer.seal(reply, self.now_s))
        return opened.packet and unpack(opened.packet)


class Fleet:
    def __init__(self, names=("heron", "egret", "grebe")):
        self.names, self.now_s, self.parties, self.tape = list(names), 0.0, [], []
        robots = [{"name": name, "start": [10 + 10 * k, 10]} for k, name in enumerate(names)]
        self.logins = new_logins(mission(robots=robots, area={"bounds": [0, 0, 2100, 80]}))
        self._sessions = itertools.count(2**52)

    def boot(self, name, joins=False, keys=None, beside=False):
        """Start a party's program, in place of the one that is running unless it is to run `beside` it."""
        party = Party(self, keys or self.logins[name].keys, next(self._sessions), joins)
        self.parties = [other for other in self.parties if beside or other.name != name] + [party]
        return party

    def publish(self, packet):
        """What each party's logic gets."""
        self.tape.append(packet)
        return {party: message for party in self.parties if (message := party.hear(packet))}

    def tell(self, sender, message, warrant=None):
        """Twice, as the first may only serve to get acquainted."""
        for _ in range(2):
            self.now_s += 0.25
            packet = sender.seal(message, warrant)
            heard = self.publish(packet) if packet else {}
        return heard
