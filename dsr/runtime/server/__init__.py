"""The server side of the protocol: connections, sessions and worker processes."""
