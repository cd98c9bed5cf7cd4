"""For each kind of device, the emulator's class, which is given its section and a `World`."""

from edge.drivers.base import Device
from edge.util.errors import BadInputError
from edge.util.plugins import Plugins
from hil.emulators.base import Emulator, World

BUILT_IN = {
    "roboclaw": "hil.emulators.roboclaw:RoboClawEmulator",
    "sabertooth": "hil.emulators.sabertooth:SabertoothEmulator",
    "ardupilot": "hil.emulators.ardupilot:ArduPilotEmulator",
    "homebuilt": "hil.emulators.homebuilt:HomebuiltEmulator",
    # Receivers and sensors
    "nmea": "hil.emulators.nmea:NmeaEmulator",
    "local": "hil.emulators.local:LocalEmulator",
    "dwm1001": "hil.emulators.dwm1001:Dwm1001Emulator",
    "ping": "hil.emulators.ping:PingEmulator",
    "modbus": "hil.emulators.modbus:ModbusEmulator",
    "sdi12": "hil.emulators.sdi12:Sdi12Emulator",
    "ezo": "hil.emulators.ezo:EzoEmulator",
    "pms5003": "hil.emulators.pms5003:Pms5003Emulator",
    "sds011": "hil.emulators.sds011:Sds011Emulator",
    "text": "hil.emulators.text:TextEmulator",
}

EMULATORS = Plugins("fieldfleet.emulators", BUILT_IN)


def emulate(device: Device, world: World) -> Emulator:
    if (build := EMULATORS.find(device.kind)) is None:
        raise BadInputError(
            f'no emulator is installed for "{device.kind}". Leave that section out to rehearse, or add one '
            f"to the entry points {EMULATORS.group}."
        )
    emulator: Emulator = build(device, world)
    return emulator
