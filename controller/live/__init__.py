"""The controller in service: its loop, clocks, checkpoint, and an operator's requests."""
