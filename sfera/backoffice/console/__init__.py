"""The console: its pages, and the routes that only they call."""
