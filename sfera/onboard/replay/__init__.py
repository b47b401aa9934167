"""Playing recordings, loose messages and scenario folders again. See docs/test-engineers.md."""
