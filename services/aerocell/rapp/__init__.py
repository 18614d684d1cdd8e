"""The rApp: learns the channel knowledge map, and publishes CSI and the A1 policy."""
