"""The choice of mesh and steps, and the check of a plan on finer ones."""
