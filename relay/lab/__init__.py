"""The relay together with the simulated IED: closed loop, sweep, demo and benchmark."""
