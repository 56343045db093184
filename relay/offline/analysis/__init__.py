"""Sorts a heap of bay records into events, and gives each a verdict and a report."""
