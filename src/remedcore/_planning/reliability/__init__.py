"""One plan for many aquifers: which of them bind, the best rates for those, and how often the plan holds."""
