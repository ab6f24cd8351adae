"""The public calls and their results: thin fronts, with no numerics."""
