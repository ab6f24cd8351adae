"""Results for people: summaries and pictures."""
