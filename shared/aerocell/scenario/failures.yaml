# A small network in which one thing after another breaks, and is mended. Watch the dashboard, or
# the xApp's health. `target` is the id of an O-RU or a UAV; with no `end_s` a failure lasts.
version: 1
duration_s: 60
area_m: [1500, 1500]
flaws: [position_error, late_control, coarse_power, hardware]
orus:
  count: 12
uavs:
  count: 16
failures:
  - {kind: oru_down, target: ru-3, start_s: 4, end_s: 9}               # and the node says so
  - {kind: oru_dark, target: ru-7, start_s: 12, end_s: 18}             # and nobody says so
  - {kind: oru_weak, target: ru-5, db: 20, start_s: 21, end_s: 26}     # it loses so much
  - {kind: oru_jammed, target: ru-1, db: 60, start_s: 29, end_s: 32}   # its noise rises so much
  - {kind: uav_shadowed, target: uav-8, db: 35, start_s: 34, end_s: 37}
  - {kind: sinr_missing, target: uav-2, start_s: 40, end_s: 43}        # with db, only under that SINR
  - {kind: sinr_stuck, target: uav-4, db: 40, start_s: 45, end_s: 48}  # with no db, at its last value
  - {kind: position_frozen, target: uav-6, start_s: 50, end_s: 54}
  - {kind: controls_lost, start_s: 55, end_s: 58}
