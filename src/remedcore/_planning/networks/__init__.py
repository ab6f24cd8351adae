"""Which wells to build."""
