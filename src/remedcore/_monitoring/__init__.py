"""Variograms, cokriging and the design of monitoring networks. Nothing here knows of groundwater."""
