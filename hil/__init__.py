"""All that stands in for the world: fields, vehicles, devices and the radio, in virtual or real time."""
