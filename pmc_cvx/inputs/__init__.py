"""Turn what the user passes into checked, read-only arrays."""
