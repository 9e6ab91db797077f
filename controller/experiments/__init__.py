"""The experiments of a pilot: their plans, and what their steps show."""
