"""The primary plant: how a scenario describes it, and the circuit built from that."""
