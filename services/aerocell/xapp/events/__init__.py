"""What happens to UAVs, O-RUs and nodes, and why. `watch` and all under it do no I/O."""
