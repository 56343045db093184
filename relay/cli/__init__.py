"""The linesel command."""
