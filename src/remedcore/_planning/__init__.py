"""Costs and limits as a control problem; the search for a network; verification."""
