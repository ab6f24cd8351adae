"""A MODFLOW 6 simulation, read as the model of a site."""
