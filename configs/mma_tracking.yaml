# PID, multiple-model DMC and NMPC follow a temperature profile through the MMA batch's gel effect.
# `polympc list mma_solution` shows the reactor's variables; `polympc list nmpc` a controller's options.
reactor: mma_solution
duration: 110 min
sample_time: 10 s

setpoint:                     # ramps between the points; repeat a time to make a step
  T:                          # an assumed profile, which ends just past the peak of heat release
    - [0 min, 60 degC]
    - [10 min, 60 degC]
    - [30 min, 75 degC]
    - [45 min, 75 degC]
    - [65 min, 65 degC]
    - [95 min, 65 degC]
    - [105 min, 70 degC]

limits:                       # on any state, input or expression; inputs also take `rate`
  u: {min: 0, max: 1}         # heater power, as a fraction
  T: {max: 90 degC}

plant:                        # what the controllers are not told
  parameters: {UAr: -10 %, f: -5 %}   # a fouled wall, and an initiator that is weaker than assumed
  noise: {T: 0.05 K}          # standard deviation
  # delay: 10 s
  # disturbances: [{at: 80 min, set: {load: 300 W}}]
seed: 1

controllers:                  # with {}, each works out its settings from the model
  pid: {}
  dmc: {}
  nmpc: {}
  # careful: {type: nmpc, horizon: 30, weights: {T: 1}, move_weights: {u: 10}}
