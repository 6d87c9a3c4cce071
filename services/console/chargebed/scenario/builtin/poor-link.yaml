# The reference's cars on power-line links, which are worse in one area and all fail during the evening peak.
# Planners learn of a car as it plugs in, so their messages meet the same links. The links are assumptions.
format_version: 1
network: {areas: [40, 40]}
foresight: {mode: plug-in}
links:
  preset: power-line
  outages:
    - {start: "18:30", end: "20:00"}
  overrides:
    - {area: area2, loss: 0.2}
