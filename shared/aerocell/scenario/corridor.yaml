# An aerial corridor: four lanes at four heights, flown in alternate directions. A UAV leaves at the
# end of its lane, and another joins at the start.
version: 1
area_m: [2000, 400]
flaws: all
combining: central
max_subbands: 8
orus:
  count: 40
uavs:
  count: 48
  traffic: lanes
  lanes: 4
  altitude_m: [60, 120]
