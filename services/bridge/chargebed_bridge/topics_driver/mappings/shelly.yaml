# The first channel of a Shelly plug or relay with a power meter, of generation 2 or later.
# Turn on "MQTT control" and "Generic status update over MQTT" in its settings.
# --device-topic is its MQTT prefix, such as shellyplusplugs-a8032ab12345.
read:
  power: {topic: '{topic}/status/switch:0', path: apower, unit: W}
  switched_on: {topic: '{topic}/status/switch:0', path: output}
  online: {topic: '{topic}/online'}
write:
  switch_on: {topic: '{topic}/command/switch:0', payload: 'on'}
  switch_on_for: {topic: '{topic}/command/switch:0', payload: 'on,{seconds}'}
  switch_off: {topic: '{topic}/command/switch:0', payload: 'off'}
poll: {topic: '{topic}/command/switch:0', payload: status_update}
