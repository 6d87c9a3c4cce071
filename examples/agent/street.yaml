# A night on a short street that cannot carry all of its 12 cars at once.
format_version: 1
time:
  start: "16:00"
  hours: 16
  slot_minutes: 10
  tick_seconds: 600
network:
  areas: [12, 12]
  available_kw: 70
