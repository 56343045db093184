"""A simulated substation: network, faults, merging units and breakers."""
