"""The feeder model: a healthy feeder is a lossy capacitor, and what that cannot explain is fault current."""
