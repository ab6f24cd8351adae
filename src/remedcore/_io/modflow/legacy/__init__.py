"""MODFLOW-2000, 2005 and NWT with MT3DMS or MT3D-USGS, read as the model of a site."""
