"""What happens in the network: earth faults, and events that are not earth faults."""
