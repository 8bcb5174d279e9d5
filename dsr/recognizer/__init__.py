"""The stages put together as a client and a server, and the model folders that hold them.

Nothing is imported here, so that a client loads no search and a server no onnxruntime.
"""
