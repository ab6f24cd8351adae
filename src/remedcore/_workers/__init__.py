"""Do tasks side by side: in processes of our own, on a caller's executor, or on a cluster."""
