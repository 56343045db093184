"""The parts of reading settings out of an SCL file."""
