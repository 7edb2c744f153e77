# The study as it ran.
format: 1
reactor:
  model: ../../models.py:tank
  time_unit: min
  parameters: {k: 1}
  initial: {x: 0, jacket: 0, u: 0}
duration: 3 min
sample_time: 15 s
setpoint: {x: 1}
limits:
  u: {min: 0, max: 3}
  x: {max: 1.5}
measure: [x, jacket]
plant:
  parameters: {}
  initial: {}
  noise: {x: 0.02}
  disturbances: []
  delay: 0 min
seed: 0
controllers:
  pi:
    type: pid
    estimator: none
    pairing: {x: u}
    effect: {x: raises}
    gain: {x: 1.0}
    integral_time: {x: 1 min}
    derivative_time: {x: 0 min}
    filter_time: {x: 0 min}
    setpoint_weight: {x: 1.0}
  nmpc: {}
study:
  runs: 2
  sweep:
    plant.delay: [0 s, 15 s]
    controllers.nmpc.horizon: [2, 8]
  spec:
    x: {min: 0.9}
