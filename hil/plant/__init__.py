"""The plant that robots control: vehicles wired to emulated devices, on a lake with a jetty."""
