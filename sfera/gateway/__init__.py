"""Sessions, profile versions and delivery. Messages and the clock go in; messages come out."""
