"""From samples to what is measured of a network: phasors, positions, baselines, and which inputs are sound."""
