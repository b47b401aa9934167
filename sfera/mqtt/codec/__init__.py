"""MQTT 3.1, 3.1.1 and 5 as bytes, without I/O. docs/architecture.md says why no library does this for us."""
