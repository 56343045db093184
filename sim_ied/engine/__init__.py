"""A switched linear circuit and its solver. Knows nothing of substations."""
