"""The seeded random cases of the sweep and the soak."""
