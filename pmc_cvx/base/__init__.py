"""What every layer shares: array types, limits, threads, workers and progress bars."""
