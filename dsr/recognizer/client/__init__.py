"""The client: its torch stages, their ONNX export, and what runs that."""
