"""What plan execution reports upstream, in either dialect: where trains are, and the state of areas."""
