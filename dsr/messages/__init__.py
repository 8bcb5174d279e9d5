"""Voice messages in a few small frames, and the gateway that turns them into words."""
