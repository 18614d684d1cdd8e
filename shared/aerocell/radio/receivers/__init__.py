"""What is delivered: the SINR of each combiner, by Monte Carlo. `Uplink` is the way in."""
