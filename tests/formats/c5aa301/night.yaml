format_version: 1
seed: 3
time: {slot_minutes: 60, tick_seconds: 900}
network: {areas: [3], available_kw: 10}
fleet: {penetration: 0.7}
