"""The station with no I/O of its own but the store: packets in, packets out."""
