# Hourly prices with an evening peak, which fall below zero on a windy night and draw every car to those hours.
# The prices are synthetic: invented, in the shape of a day-ahead market's. So are demand and sessions.
format_version: 1
time: {start: 2025-02-11 12:00, zone: Europe/Copenhagen}
network: {areas: [30, 30]}
fleet:
  penetration: 0.6
  charger_kw: 7.4
  min_current_a: 6
  current_step_a: 1
  battery_kwh: 60
  efficiency: 0.9
  taper_from_soc: 0.9
  energy_kwh: 12
  energy_sd_kwh: 5
tariff:
  bands:
    - {start: "12:00", end: "13:00", price_per_kwh: 0.098}
    - {start: "13:00", end: "14:00", price_per_kwh: 0.094}
    - {start: "14:00", end: "15:00", price_per_kwh: 0.101}
    - {start: "15:00", end: "16:00", price_per_kwh: 0.113}
    - {start: "16:00", end: "17:00", price_per_kwh: 0.138}
    - {start: "17:00", end: "18:00", price_per_kwh: 0.187}
    - {start: "18:00", end: "19:00", price_per_kwh: 0.204}
    - {start: "19:00", end: "20:00", price_per_kwh: 0.162}
    - {start: "20:00", end: "21:00", price_per_kwh: 0.121}
    - {start: "21:00", end: "22:00", price_per_kwh: 0.093}
    - {start: "22:00", end: "23:00", price_per_kwh: 0.071}
    - {start: "23:00", end: "00:00", price_per_kwh: 0.046}
    - {start: "00:00", end: "01:00", price_per_kwh: 0.024}
    - {start: "01:00", end: "02:00", price_per_kwh: 0.008}
    - {start: "02:00", end: "03:00", price_per_kwh: -0.004}
    - {start: "03:00", end: "04:00", price_per_kwh: -0.013}
    - {start: "04:00", end: "05:00", price_per_kwh: -0.007}
    - {start: "05:00", end: "06:00", price_per_kwh: 0.011}
    - {start: "06:00", end: "07:00", price_per_kwh: 0.052}
    - {start: "07:00", end: "08:00", price_per_kwh: 0.096}
    - {start: "08:00", end: "09:00", price_per_kwh: 0.118}
    - {start: "09:00", end: "10:00", price_per_kwh: 0.109}
    - {start: "10:00", end: "11:00", price_per_kwh: 0.097}
    - {start: "11:00", end: "12:00", price_per_kwh: 0.091}
foresight: {mode: plug-in, load_error: 0.1, departure_error_minutes: 30}
links: {preset: broadband}
