"""Checks a mission against the radio network before it takes off, and reroutes it."""
