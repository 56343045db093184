"""What an earth fault teaches the relay about its station."""
