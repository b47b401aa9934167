"""Changes from the back office, of any size: prepared aside, and stored without holding up the trains."""
