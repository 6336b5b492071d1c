"""Which spec a name means, and the maps built from specs. Internal."""
