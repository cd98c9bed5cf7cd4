"""A rehearsal in real time: real processes, ports and a broker around the emulated world."""
