"""Drivers turn a device's bytes into readings, and commands into bytes. None owns a port or a clock."""
