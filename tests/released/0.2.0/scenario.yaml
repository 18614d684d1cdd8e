# The paper's network, set in motion. Every value here is also the default, so this file doubles as
# the reference for your own.
version: 1
seed: 0
duration_s: 30
period_ms: 100
scheme: null                 # null follows the A1 policy
combining: lsfd              # or central: the strongest that the O-DU offers
area_m: [1000, 1000]         # east, north
city: null                   # a ray-traced city, in place of the O-RUs, traffic and propagation
flaws: none                  # or all, or a list of sector_antennas, position_error, late_control,
                             # coarse_power and outside_interference

late_control:                # counts only with the flaw of this name
  periods: 1
  lost_share: 0              # of the controls never arrive

radio:
  antennas: 4
  tau_c: 200                 # symbols a coherence block
  tau_p: 10                  # pilots, and the most UAVs that an O-RU serves
  carrier_ghz: 2.6
  bandwidth_mhz: 20
  noise_figure_db: 9
  environment: uma           # or umi, rma

propagation:
  shadowing_db: [4, 6]       # LoS, NLoS; or 3gpp for its height-dependent values
  k_factor_db: [0, 20]       # uniform, on LoS links
  spread_deg: [5, 8, 15]     # least, mean, greatest
  correlation_m: 50

orus:
  count: 100
  height_m: 25
  sites: null                # a site list, in place of random O-RUs
  site_columns: []           # ROLE=HEADER, to overrule how its columns are read

uavs:
  count: 100
  traffic: random_legs       # or lanes
  missions: []               # flight plans, in place of that traffic
  mission_altitude_m: null   # for plans that give no heights
  ground_m: null             # for plans whose altitudes are above sea level
  lanes: 4
  speed_mps: 20
  altitude_m: [50, 150]
  se_min: null               # null follows the A1 policy, which starts at 1 bit/s/Hz
  se_lifeline: null          # the same; by default 0.1 bit/s/Hz
  p_max_dbm: 23
  priority_share: 0          # this share of the UAVs has priority 1, the rest 0

measurements:
  interval_s: 1              # between O1 reports
  oru_share: 0.25            # of the O-RUs, and at least four, measure a UAV in each report
  gain_noise_db: 1
  sinr_noise_db: 0.5
  earlier_traffic_s: 0       # the rApp gets the reports of so much traffic before the flight
