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
  - {kind: oru_down, target: ru-3, start_s: 5, end_s: 10}            # and the node says so
  - {kind: oru_dark, target: ru-7, start_s: 14, end_s: 20}           # and nobody says so
  - {kind: oru_weak, target: ru-5, db: 20, start_s: 24, end_s: 30}   # it loses so much
  - {kind: sinr_missing, target: uav-2, start_s: 34, end_s: 38}      # with db, only under that SINR
  - {kind: sinr_stuck, target: uav-4, db: 40, start_s: 42, end_s: 46}  # without db, at its last value
  - {kind: position_frozen, target: uav-6, start_s: 50, end_s: 56}
