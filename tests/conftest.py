import tests.support  # noqa: F401  (loads the seeded hypothesis profile)
