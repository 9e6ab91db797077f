"""What studies data: replays, fits, plans, reports and comparisons."""
