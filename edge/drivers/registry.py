"""The registry of device kinds, each mapped to the class of its section in a mission."""

from edge.util.plugins import Plugins

BUILT_IN = {
    "roboclaw": "edge.drivers.roboclaw:RoboClawDevice",
    "sabertooth": "edge.drivers.sabertooth:SabertoothDevice",
    "ardupilot": "edge.drivers.ardupilot:ArduPilotDevice",
    "homebuilt": "edge.drivers.homebuilt:HomebuiltDevice",
    # Receivers and sensors
    "odometry": "edge.drivers.odometry:OdometryDevice",
    "nmea": "edge.drivers.nmea:NmeaDevice",
    "local": "edge.drivers.local:LocalDevice",
    "dwm1001": "edge.drivers.dwm1001:Dwm1001Device",
    "ping": "edge.drivers.ping:PingDevice",
    "modbus": "edge.drivers.modbus:ModbusDevice",
    "sdi12": "edge.drivers.sdi12:Sdi12Device",
    "ezo": "edge.drivers.ezo:EzoDevice",
    "pms5003": "edge.drivers.pms5003:Pms5003Device",
    "sds011": "edge.drivers.sds011:Sds011Device",
    "text": "edge.drivers.text:TextDevice",
}

DRIVERS = Plugins("fieldfleet.drivers", BUILT_IN)
