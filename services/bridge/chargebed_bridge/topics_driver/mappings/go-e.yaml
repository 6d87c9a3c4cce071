# A go-e Charger with version 2 of its API. Enable MQTT in its app, and allow writes over MQTT.
# --device-topic is its prefix with its serial number, such as go-eCharger/00000001.
read:
  power: {topic: '{topic}/nrg', path: '11', unit: W}
  current: {topic: '{topic}/amp', unit: A}
  plugged_in: {topic: '{topic}/car', true_for: [2, 3, 4], false_for: [1]}
  switched_on: {topic: '{topic}/frc', true_for: [0, 2], false_for: [1]}
write:
  set_current: {topic: '{topic}/amp/set', payload: '{amps}'}
  # 0 leaves its own schedule in force, where 2 would override it.
  switch_on: {topic: '{topic}/frc/set', payload: '0'}
  switch_off: {topic: '{topic}/frc/set', payload: '1'}
# It has no last will, and publishes a key only when that changes. rbt, its uptime, does so every second.
signs_of_life: '{topic}/+'
# It puts frc back to 0.
unplugging_switches_on: true
