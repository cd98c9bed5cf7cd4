"""The station's logic, with no I/O and no clock: reports and commands go in, orders come out."""
