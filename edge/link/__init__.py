"""The MQTT client, with TLS, discovery of the broker, and the secrets files."""
