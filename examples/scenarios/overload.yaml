# More UAVs than the network can hold. A quarter have priority, and `joint` protects them first.
version: 1
area_m: [700, 700]
orus:
  count: 40
uavs:
  count: 100
  priority_share: 0.25
