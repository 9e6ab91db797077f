"""What runs the live service: its wiring, files, locks, signals and console output."""
