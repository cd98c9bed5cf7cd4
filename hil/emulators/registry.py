"""For each kind of device, the function that builds its emulator from its section and a `World`."""

from edge.drivers.base import Device
from edge.util.errors import BadInputError
from edge.util.plugins import Plugins
from hil.emulators.base import Emulator, World

BUILT_IN = {
    "roboclaw": "hil.emulators.roboclaw:emulate",
    "sabertooth": "hil.emulators.sabertooth:SabertoothEmulator",
    "ardupilot": "hil.emulators.ardupilot:ArduPilotEmulator",
    "homebuilt": "hil.emulators.homebuilt:HomebuiltEmulator",
    # Receivers and sensors
    "nmea": "hil.emulators.nmea:emulate",
    "ezo": "hil.emulators.ezo:emulate",
    "pms5003": "hil.emulators.pms5003:emulate",
    "sds011": "hil.emulators.sds011:emulate",
    "text": "hil.emulators.text:emulate",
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
