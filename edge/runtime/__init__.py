"""The process around a robot's logic: serial ports, threads, the clock and systemd."""
