"""The commands of `linesel-sim`."""
