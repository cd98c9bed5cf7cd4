"""Who is in control, on real brokers. The robots are links that answer as an agent would."""

import json
import threading
from contextlib import ExitStack, closing
from functools import partial

import psutil
import pytest
import tomli_w

from edge.auth.envelope import Signer
from edge.auth.keys import Keyring
from edge.auth.recipients import MacRecipients
from edge.link.address import Address
from edge.link.mqtt import MqttLink
from edge.link.secrets import ensure_logins, login_of, new_logins
from edge.link.secure import SecureLink
from edge.mission.load import load_mission
from edge.protocol.fleet_command import CommandVersion
from edge.protocol.messages import FleetCommand, Halt, Phase, State
from edge.protocol.topics import pack, unpack
from edge.runtime.process import keep_roster, recall_roster
from edge.util.errors import BadInputError
from edge.util.pacing import every, stopwatch
from station.fleet.base import Command
from station.link.broker import LOOPBACK, free_port, running_broker
from station.link.rekeying import SecretsWatch
from station.runtime.live import LiveStation, new_run
from station.storage.store import Store
from tests.edge.link.parties import beacon, decree, status
from tests.processes import both_brokers, needs_mosquitto
from tests.support import fieldfleet, table, wait_for

pytestmark = pytest.mark.slow


class Boat:
    def __init__(self, site, name, login=None):
        self.name, self.heard, self.halt, self.command_version = (
            name,
            [],
            0,
            CommandVersion(0, Phase.READY, 5),
        )
        self.is_in_reach = True
        (card := site.path.parent / name).mkdir(exist_ok=True)
        login = login or site.logins[name]
        self.link = SecureLink(site.address, login, site.plan.names, 64, False, partial(keep_roster, card))
        self.link.learn(recall_roster(card))
        self._leave, self._thread = threading.Event(), threading.Thread(target=self._run)
        self._thread.start()
        site.stack.callback(self.close)

    def close(self):
        self._leave.set()
        self._thread.join()
        self.link.close()

    def hears(self, name):
        count = len(self.heard)
        return wait_for(lambda: name in [message.robot for message in self.heard[count:]])

    def _run(self):
        clock = stopwatch()
        for _ in every(0.1):
            if self._leave.is_set():
                return
            if not self.is_in_reach:
                continue
            for message in map(unpack, self.link.receive()):
                self.heard.append(message)
                self.halt = message.halt if isinstance(message, Halt) else self.halt
                if isinstance(message, FleetCommand) and CommandVersion.of(message).outranks(
                    self.command_version
                ):
                    self.command_version = CommandVersion.of(message)
            state = State.STOPPED if self.halt else State.SURVEYING
            self.link.send(pack(status(self.name, uptime_s=clock(), halt=self.halt, state=state)))
            self.link.send(pack(beacon(self.name, *self.command_version, uptime_s=clock())))


class Site:
    def __init__(self, stack, folder, broker, scheme="mqtt"):
        self.stack, self.path = stack, folder / "m.toml"
        link = {"broker": f"{scheme}://{LOOPBACK}:{free_port()}"}
        self.path.write_text(tomli_w.dumps(table(link=link, fleet={"mode": "peers"})))
        self.plan = load_mission(self.path)
        self.logins, watch = ensure_logins(self.path, self.plan), SecretsWatch(self.path, self.plan)
        self.address = stack.enter_context(
            running_broker(broker, Address.parse(link["broker"]), self.logins, new_logins=watch.poll)
        )

    def raw(self, login, topics):
        return self.stack.enter_context(closing(MqttLink(self.address, login, "raw", topics, 4096)))

    def run(self, *arguments):
        result = fieldfleet(arguments[0], self.path, *arguments[1:], "--json")
        assert "Traceback" not in result.stderr
        return result.returncode, json.loads(result.stdout)


@pytest.fixture
def site(tmp_path):
    with ExitStack() as stack:
        yield partial(Site, stack, tmp_path)


@both_brokers
def test_only_the_stations_key_stops_a_robot_and_a_flood_does_not_hinder_it(site, broker):
    site = site(broker)
    heron, egret = Boat(site, "heron"), Boat(site, "egret")
    # With the station's login, so that Mosquitto's rules do not help, but with a robot's key.
    forger, is_over = site.raw(site.logins["station"], ["fleet/heron/cmd/#"]), threading.Event()
    signer = Signer(Keyring(site.logins["egret"].keys), MacRecipients("egret", site.plan.names), 1)

    def flood():
        for _ in every(0.02):
            for _ in range(20):
                forger.send(signer.seal(pack(Halt(robot="heron", boot=7, halt=1, echo_s=0.0)), 1.0))
            if is_over.is_set():
                return

    threading.Thread(target=flood).start()
    try:
        wait_for(lambda: "name of the station are refused" in heron.link.complaints())
        assert not heron.halt
        code, result = site.run("stop", "--wait", 60)
    finally:
        is_over.set()
    assert (code, result["stopped"]) == (0, ["heron", "egret"])
    assert (
        heron.halt == egret.halt > 1
        and heron.command_version.phase is egret.command_version.phase is Phase.STOPPED
    )
    assert {message.halt for message in heron.heard if isinstance(message, Halt)} == {heron.halt}


@both_brokers
def test_retained_commands_do_nothing_after_a_reboot_and_a_killed_broker_comes_back(site, broker):
    site = site(broker)
    recorder, heron = site.raw(site.logins["heron"], ["fleet/heron/cmd/#"]), Boat(site, "heron")
    assert recorder.subscribed.wait(60)
    with closing(SecureLink(site.address, site.logins["station"], site.plan.names, 64)) as station:
        wait_for(lambda: station.send(pack(Halt(robot="heron", boot=7, halt=1, echo_s=0.0))) or heron.halt)
    heron.close()
    player, tape = site.raw(site.logins["station"], ["fleet/nobody/up/#"]), []
    wait_for(lambda: tape.extend(recorder.receive()) or any(p.topic.endswith("halt") for p in tape))
    assert player.subscribed.wait(60)
    for packet in tape:
        player._client.publish(packet.topic, packet.payload, 1, retain=True).wait_for_publish(60)
    heron, _ = Boat(site, "heron"), Boat(site, "egret")
    wait_for(lambda: heron.link._verifier.dropped["unproven"] and heron.hears("egret"))
    assert not heron.halt

    (process,) = (
        child
        for child in psutil.Process().children(recursive=True)
        if any(c.status == "LISTEN" and c.laddr.port == site.address.port for c in child.net_connections())
    )
    process.kill()
    wait_for(lambda: heron.link.problem)
    wait_for(lambda: not heron.link.problem)
    assert heron.hears("egret")


@both_brokers
def test_a_revoked_robot_is_thrown_out_and_disbelieved_until_it_is_renewed(site, broker):
    site = site(broker)
    heron, egret = Boat(site, "heron"), Boat(site, "egret")
    assert heron.hears("egret")
    assert site.run("revoke", "--name", "egret", "--wait", 60)[1]["told"] == ["heron"]
    wait_for(lambda: "refused the login" in egret.link.problem)
    egret.close()
    heron.close()

    # Heron reboots with its old secrets, and egret's key comes back under another login.
    heron, old = Boat(site, "heron"), site.logins["egret"]
    if broker == "embedded":
        egret = Boat(site, "egret", Address("", 0, site.logins["heron"]).login_for(old))
        wait_for(
            lambda: "egret are refused: they come under a key that is revoked" in heron.link.complaints()
        )
        egret.close()
    assert site.run("revoke", "--name", "egret", "--renew", "--wait", 60)[1]["told"] == ["heron"]
    assert "egret" not in [message.robot for message in heron.heard]
    Boat(site, "egret", login_of(site.path, "egret"))
    assert heron.hears("egret")


def test_stop_on_the_page_outranks_a_ruling_that_one_robot_has_from_an_earlier_station(site, tmp_path):
    site = site("embedded")
    egret, go = Boat(site, "egret"), pack(decree("egret", 9, Phase.SURVEYING))
    with closing(SecureLink(site.address, site.logins["station"], site.plan.names, 64)) as earlier:
        earlier.authorise(Phase.SURVEYING)
        wait_for(lambda: earlier.send(go) or egret.command_version.number)
    egret.is_in_reach, heron = False, Boat(site, "heron")
    store = site.stack.enter_context(closing(Store.begin(tmp_path / "run", site.plan, new_run(True))))
    live = LiveStation(site.stack, store, site.address, site.logins["station"])
    live.commands.put(Command.STOP)
    for boat in (heron, egret):
        boat.is_in_reach = True
        live.run(lambda boat=boat: boat.command_version.phase is Phase.STOPPED, 60)
        assert boat.command_version.phase is Phase.STOPPED
        live.run(lambda: False, 0.5)  # for its beacon to confirm it


@needs_mosquitto
def test_tls_carries_a_stop_and_trusts_no_other_fleets_broker(site):
    site = site("mosquitto", "mqtts")
    heron = Boat(site, "heron")
    stranger = site.raw(new_logins(site.plan)["heron"], ["#"])
    plain = MqttLink(Address(LOOPBACK, site.address.port), site.logins["egret"], "plain", ["#"], 16)
    site.stack.callback(plain.close)
    wait_for(lambda: "certificate is not this fleet's" in stranger.problem and plain.problem)
    assert heron.hears("heron")
    code, result = site.run("stop", "--wait", 4)
    assert (code, result["stopped"], result["unconfirmed"]) == (1, ["heron"], ["egret"])


def test_the_embedded_broker_refuses_tls_in_words(site):
    with pytest.raises(BadInputError, match="needs Mosquitto"):
        site("embedded", "mqtts")


def test_with_no_broker_stop_fails_and_revoke_still_holds(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text(tomli_w.dumps(table(link={"broker": f"mqtt://{LOOPBACK}:{free_port()}"})))
    ensure_logins(path, load_mission(path))
    assert fieldfleet("revoke", path, "--name", "station").returncode == 2
    assert "learn it when they hear" in fieldfleet("revoke", path, "--name", "egret").stdout
    result = fieldfleet("stop", path, "--wait", 1)
    assert result.returncode == 1
    assert "never heard: heron." in result.stdout and "out of reach: egret" in result.stdout
