"""To and from MODFLOW 6, through FloPy."""
