"""The feasible region: an even sample of it, its share of the design space, and the design window."""
