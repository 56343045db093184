"""What stands between the network and a relay: CTs, VTs, merging units and breakers."""
