"""One robot. `agent` and `courier` are its logic; `process` gives them ports, a disk and a clock."""
