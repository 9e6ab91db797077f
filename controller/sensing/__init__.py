"""What to believe of a reading, and the cycles that the samples make."""
