"""The two halves as two programs: the protocol between them, the server, and the streaming client."""
