# Over 1,000 plausible plants, how many MMA batches do PID, DMC and NMPC keep in specification?
# Run it with `polympc study mma_robustness`. The batch is that of mma_tracking.
reactor: mma_solution
duration: 110 min
sample_time: 10 s

setpoint:
  T:
    - [0 min, 60 degC]
    - [10 min, 60 degC]
    - [30 min, 75 degC]
    - [45 min, 75 degC]
    - [65 min, 65 degC]
    - [95 min, 65 degC]
    - [105 min, 70 degC]

limits:
  u: {min: 0, max: 1}
  T: {max: 90 degC}

plant:
  noise: {T: 0.05 K}
seed: 1

controllers:                  # each works out its settings from the nominal model, once
  pid: {}
  dmc: {}
  nmpc: {}

study:
  runs: 1000
  vary:                       # all of these spreads are assumed
    UAr: {normal: 10 %}       # fouling of the wall
    UAo: {normal: 10 %}       # heat loss from the oil
    f: {uniform: [0.8, 1]}    # initiator efficiency
    I: {normal: 2 %}          # initiator charged
    A_theta_t: {lognormal: 10 %}   # strength of the gel effect
    Ta: {normal: 3 K}         # the room
  spec:                       # assumed too
    T: {within: 1 K}
    Mn: {min: 7.0e4}
  # sweep: {plant.delay: [0 s, 10 s, 20 s]}
