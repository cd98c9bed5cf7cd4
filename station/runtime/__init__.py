"""The process around the hub: MQTT, the worker thread, the page and the clock."""
