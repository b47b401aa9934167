"""The back office's interface, over HTTP and over MQTT, and the console."""
