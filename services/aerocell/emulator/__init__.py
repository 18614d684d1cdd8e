"""The emulator: plays the O-DU and the UAVs, and measures what is really delivered."""
