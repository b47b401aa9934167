"""Getting packets across: TCP, TLS and WebSocket, and the event loop that the door and the router run on."""
