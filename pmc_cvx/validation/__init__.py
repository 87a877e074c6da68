"""Judge other solvers against a certified reference."""
