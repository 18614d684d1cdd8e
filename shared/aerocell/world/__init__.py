"""What is true: the channel, the antennas and the flaws of the radios.

Only the emulator and the study may know any of it. The apps and the schemes see measurements.
"""
