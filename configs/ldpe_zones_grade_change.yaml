# Two grade changes and two upsets on the stiff 12-state LDPE autoclave.
# The scenario is assumed.
reactor: ldpe_zones
duration: 360 s
sample_time: 2 s
setpoint:
  T: [[20 s, 226 degC], [20 s, 234 degC], [260 s, 234 degC], [260 s, 222 degC]]
limits:
  I0: {min: 1.3, max: 4.5}
  T: {max: 245 degC}

plant:                        # what the controllers are not told
  noise: {T: 0.02 K}
  disturbances:
    - {at: 100 s, set: {T0: 60 degC}}     # colder feed
    - {at: 180 s, set: {strength: 0.8}}   # weaker initiator
seed: 1

controllers:                  # `polympc list` shows the other types
  pid: {}
  dmc: {}
  nmpc: {}
