"""Nodes, elements, point location, refinement and ordering."""
