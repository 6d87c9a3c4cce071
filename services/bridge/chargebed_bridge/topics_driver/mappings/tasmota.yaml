# A Tasmota plug or relay with one channel and a power meter, and the default FullTopic.
# --device-topic is its Topic, such as tasmota_3D5E26.
read:
  power:
    - {topic: 'stat/{topic}/STATUS8', path: StatusSNS.ENERGY.Power, unit: W}
    - {topic: 'tele/{topic}/SENSOR', path: ENERGY.Power, unit: W}
  switched_on: {topic: 'stat/{topic}/POWER'}
  online: {topic: 'tele/{topic}/LWT'}
write:
  switch_on: {topic: 'cmnd/{topic}/POWER', payload: 'ON'}
  switch_off: {topic: 'cmnd/{topic}/POWER', payload: 'OFF'}
# Unasked, it reports only every five minutes. A command with no payload asks for the state.
poll:
  - {topic: 'cmnd/{topic}/POWER', payload: ''}
  - {topic: 'cmnd/{topic}/STATUS', payload: '8'}
