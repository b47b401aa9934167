"""The embedded broker: a router in memory, for one machine, which only the door and the gateway reach."""
