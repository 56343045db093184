"""What the relay knows of its station, put for an engineer: on the live page, in the report and by command."""
