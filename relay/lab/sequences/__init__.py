"""The whole protection process, from frames to breakers, through seeded sequences of overlapping troubles."""
