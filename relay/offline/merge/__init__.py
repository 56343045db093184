"""Joins the records that several bays' relays made of one event, each on its own clock."""
