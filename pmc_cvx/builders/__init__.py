"""Ways to get a problem: from data, or from a saved file."""
