"""The test harness: simulated fields, vehicles, devices and radio, in virtual or real time."""
