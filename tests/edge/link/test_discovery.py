"""mDNS is used only in a network namespace that the test makes, which reaches nothing else."""

import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from edge.link.address import Address
from edge.link.discovery import broker_of, seek
from edge.link.mqtt import MqttLink
from edge.link.secrets import new_logins
from station.link.announcer import announcing
from station.link.broker import running_broker
from tests.support import ROOT, mission, wait_for

ALONE = ["unshare", "--user", "--map-root-user", "--net"]


@pytest.mark.parametrize(
    ("link", "url", "is_sought"),
    [
        ({"broker": "mqtt://192.0.2.1"}, None, True),
        ({"broker": "mqtt://192.0.2.1", "mdns": False}, None, False),
        ({"broker": "mqtt://192.0.2.1"}, "mqtt://192.0.2.2", False),
        ({}, None, False),
    ],
)
def test_when_a_broker_is_sought(link, url, is_sought):
    assert broker_of(mission(link=link), url).is_sought == is_sought


@pytest.mark.slow
def test_a_robot_finds_its_own_broker_follows_it_and_falls_back_on_the_fixed_address():
    if subprocess.run(["sh", "-c", f"{' '.join(ALONE)} ip link"], capture_output=True).returncode:
        pytest.skip("no network namespace can be made here")
    script = "from tests.edge.link.test_discovery import on_a_network_of_its_own as run; run()"
    subprocess.run([*ALONE, sys.executable, "-c", script], cwd=ROOT, check=True, timeout=400)


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


def on_a_network_of_its_own():
    for command in ("add wlan type veth peer name air", "set lo up", "set wlan up", "set air up"):
        ip(f"link {command}")
    ip("address add 192.0.2.7/24 dev wlan")
    plan = mission(link={"broker": "mqtt://198.51.100.1:1883"})  # where the laptop was on another day
    ours, theirs, stale = new_logins(plan), new_logins(plan), broker_of(plan)

    def found(logins):
        return (address := seek(stale, logins["heron"].password)) and (address.host, address.port)

    with ExitStack() as stack:
        stack.enter_context(announcing(2000, lambda: theirs))
        assert wait_for(lambda: found(theirs)) == ("192.0.2.7", 2000) and found(ours) is None
        link = stack.enter_context(closing(MqttLink(stale, ours["heron"], "heron", ["fleet/heron/cmd/#"], 8)))
        with running_broker("embedded", Address(stale.host, 1999, is_sought=True), ours):
            assert link.subscribed.wait(120)
            ip("address del 192.0.2.7/24 dev wlan")
            ip("address add 192.0.2.8/24 dev wlan")
            wait_for(lambda: found(ours) == ("192.0.2.8", 1999))
        wait_for(lambda: not link.subscribed.is_set())
        ip("address add 198.51.100.1/24 dev wlan")
        with running_broker("embedded", Address(stale.host, stale.port), ours):  # which is not announced
            assert link.subscribed.wait(120)
