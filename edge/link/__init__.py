"""What robots and station say to each other, and the MQTT client that carries it."""
