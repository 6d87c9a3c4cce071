# A summer day on which rooftop PV exports at the source, midday is cheap, and the cars are at home.
# Demand, PV, sessions and prices are synthetic. The seed also draws how clear the sky is.
format_version: 1
time: {start: 2025-01-13 00:00, zone: Australia/Adelaide}
network: {areas: [30, 30]}
pv: {share: 0.7, peak_kw: 5.5, latitude_deg: -34.9}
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
  plug_in: "08:30"
  plug_in_sd_minutes: 60
  plug_out: "18:00"
  plug_out_sd_minutes: 60
tariff:
  bands:
    - {start: "01:00", end: "06:00", price_per_kwh: 0.18}
    - {start: "06:00", end: "10:00", price_per_kwh: 0.30}
    - {start: "10:00", end: "15:00", price_per_kwh: 0.10}
    - {start: "15:00", end: "01:00", price_per_kwh: 0.30}
foresight: {mode: plug-in, load_error: 0.1, departure_error_minutes: 30}
links: {preset: broadband}
