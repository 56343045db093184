"""Wire and file formats. Nothing here knows of earth faults."""
