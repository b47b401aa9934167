"""The live side of `sfera.plans`: plans and track data in the store, JPs to trains, and reports upstream."""
