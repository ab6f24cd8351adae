"""What is asked: the site, its limits, prices and rules, and the aquifer as the optimiser's dynamics."""
