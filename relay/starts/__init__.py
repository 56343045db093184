"""Methods that notice an earth fault, one a file, behind relay.core.plugin.StartDetector."""
