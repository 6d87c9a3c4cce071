# Three days of a street with today's chargers, larger batteries that taper, and some rooftop PV.
# Chargers signal whole amps from 6 A. Demand, PV and charging sessions are synthetic.
format_version: 1
time:
  start: 2025-03-11 12:00
  hours: 72
fleet:
  penetration: 0.4
  charger_kw: 7.4
  min_current_a: 6
  current_step_a: 1
  battery_kwh: 60
  efficiency: 0.9
  taper_from_soc: 0.9
  energy_kwh: 14
  energy_sd_kwh: 6
pv:
  share: 0.25
