format_version: 1
seed: 3
time:
  {start: "2024-01-10 17:00", zone: Europe/Berlin, hours: 4, max_extension_hours: 2, slot_minutes: 60, tick_seconds: 900}
network:
  areas: [3]
  available_kw: 12
  available: {bands: [{start: "19:00", end: "20:00", kw: 10}]}
  limits: all
  min_voltage_pu: 0.94
  max_voltage_pu: 1.08
  max_unbalance_pct: 2.5
  export_kw: 5
  line_rating_a: 80
pv: {share: 0.4}
fleet:
  penetration: 0.7
  min_current_a: 6
  taper_from_soc: 0.8
  plug_out: "22:00"
  energy_kwh: 4
  mix: [{share: 1, charger_kw: 7.4, battery_kwh: 60}]
tariff:
  bands: [{start: "07:00", end: "19:00", price_per_kwh: 0.3}, {start: "19:00", end: "07:00", price_per_kwh: 0.1}]
links:
  preset: cellular
  tls: true
  qos: 1
  keepalive_s: 300
  overrides: [{direction: up, outages: [{start: "18:00", end: "18:30"}]}]
meters: {report: on-change, heartbeat_s: 1800}
foresight: {mode: plug-in}
strategies:
  bold: {use: aimd, alpha_kw: 1}
  half: {use: icic, participation: 0.5}
