"""Clicks in, organs out: ISF again around the object, after every action."""
