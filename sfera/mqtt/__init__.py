"""The link to an MQTT broker, the embedded broker, and accounts on an outside one."""
