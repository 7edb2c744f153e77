# Two grade changes and two upsets on the perfectly mixed LDPE autoclave, which is open-loop unstable.
# The scenario is assumed.
reactor: ldpe
duration: 360 s
sample_time: 2 s
setpoint:
  T: [[20 s, 226 degC], [20 s, 234 degC], [260 s, 234 degC], [260 s, 222 degC]]
limits:
  I0: {min: 0.1, max: 2}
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
