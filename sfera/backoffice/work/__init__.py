"""The work behind the heavy routes. A worker process may do it, so it knows nothing of the web server."""
