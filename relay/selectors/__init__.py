"""Methods that name the faulty feeder, one a file, behind relay.core.plugin.Selector."""
