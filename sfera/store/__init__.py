"""Tables, migrations and queries, on SQLite or PostgreSQL."""
