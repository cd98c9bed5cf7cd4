"""One robot's logic: localisation, supervisor, guidance, control and journal. `agent` joins them."""
