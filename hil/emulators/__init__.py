"""Devices at the level of bytes, written from their protocols and sharing no code with the drivers."""
