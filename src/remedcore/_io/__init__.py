"""Site files, units and tables: the only layer that reads or writes files."""
