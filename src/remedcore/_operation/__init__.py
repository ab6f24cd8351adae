"""Operate a plan: learn the aquifer from samples, plan again, and rehearse both."""
