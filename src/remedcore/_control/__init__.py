"""Constrained differential dynamic programming. Nothing here knows of groundwater."""
