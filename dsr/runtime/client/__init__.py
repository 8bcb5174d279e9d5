"""The client side of the protocol, beneath `Connection`. It needs no torch."""
