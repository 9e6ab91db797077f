"""Policies and tuned baselines, run on the same simulated plant."""
