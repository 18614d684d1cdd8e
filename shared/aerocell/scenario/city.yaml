# A patrol around a made-up town that `aerocell trace` has traced. Its files are in town/.
version: 1
city: town/town.npz
flaws: all
combining: central
max_subbands: 8
uavs:
  count: 12
  missions: [town/patrol.kml]
