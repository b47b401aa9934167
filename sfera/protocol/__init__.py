"""SFERA XML and topics, in and out. No network, no database."""
