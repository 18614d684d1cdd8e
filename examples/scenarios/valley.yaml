# A low inspection flight past three distant masts, which loses its line of sight now and then.
version: 1
duration_s: 60
orus:
  sites: ../missions/valley-sites.csv
uavs:
  count: 3
  missions: [../missions/valley.plan]
