"""A page on this machine for a folder of bay records: their events, and what the crew found."""
