"""Working with no station: what a robot tells its neighbours, and what it works out with them."""
