"""What a dashboard sees: a plain MQTT client, set up as the manual says, beside a robot's signed link."""

import json
import re
import tomllib
from contextlib import ExitStack, closing

import msgspec
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge.link.address import Address
from edge.link.secrets import new_logins
from edge.link.secure import SecureLink
from edge.protocol.messages import Sample, State, Status
from edge.protocol.topics import pack, unpack
from station.link.broker import LOOPBACK, free_port, running_broker
from tests.processes import both_brokers
from tests.support import ROOT, mission, sample, wait_for

MANUAL = (ROOT / "docs" / "reference" / "exports.md").read_text(encoding="utf-8")
[TELEGRAF] = tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", MANUAL)[1])["inputs"]["mqtt_consumer"]
SAMPLE = sample(3, others={"ph": 7.25, "session": 1.5})


@both_brokers
def test_a_plain_client_reads_signed_telemetry_as_flat_json(broker):
    logins, seen = new_logins(plan := mission()), {}
    status = Status(
        robot="heron", boot=7, uptime_s=1.0, state=State.FAULT, cause='a "°" sign', battery_v=12.4
    )
    with ExitStack() as stack:
        address = stack.enter_context(running_broker(broker, Address(LOOPBACK, free_port()), logins))
        robot = stack.enter_context(closing(SecureLink(address, logins["heron"], plan.names, 64)))
        client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(TELEGRAF["username"], logins["station"].password)
        client.on_connect = lambda *_: client.subscribe([(topic, 0) for topic in TELEGRAF["topics"]])
        client.on_message = lambda _, __, message: seen.update({message.topic: message.payload})
        client.connect(address.host, address.port)
        client.loop_start()
        stack.callback(client.loop_stop)
        stack.callback(client.disconnect)
        wait_for(lambda: robot.send(pack(status)) or robot.send(pack(SAMPLE)) or len(seen) == 2)
    reading, report = (json.loads(seen[f"fleet/heron/up/{leaf}"]) for leaf in ("sample", "status"))
    assert (reading["value"], reading["others_ph"], reading["others_session"]) == (17.5, 7.25, 1.5)
    assert [report[key] for key in TELEGRAF["json_string_fields"]] == ["fault", 'a "°" sign']
    for fields in (reading, report):
        assert {"signature", *TELEGRAF["tag_keys"], *TELEGRAF["fieldexclude"]} <= set(fields)
        assert not any(isinstance(value, dict | list) for value in fields.values())
        assert all(abs(value) <= 2**53 for value in fields.values() if isinstance(value, int))


@pytest.mark.parametrize("kind", [Status, Sample])
def test_no_key_of_the_telemetry_can_nest(kind):
    schema = msgspec.json.schema(kind)["$defs"][kind.__name__]
    nesting = {key for key, about in schema["properties"].items() if re.search("object|array", str(about))}
    assert nesting <= {"others"}
    assert b"others" not in pack(sample(0)).payload


def test_further_quantities_survive_the_wire_and_bad_ones_are_garbage():
    packet = pack(SAMPLE)
    assert unpack(packet) == SAMPLE
    for bad in (b'"others_ph":"x"', b'"others_=a":1', b'"others_ph":1e999'):
        assert unpack(packet._replace(payload=packet.payload.replace(b'"others_ph":7.25', bad))) is None
