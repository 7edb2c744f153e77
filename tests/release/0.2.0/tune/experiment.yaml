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
controllers:
  pid:
    type: pid
    estimator: none
    tuned: "by polympc tune, on iae with a move price of 0.02: 8 trials on the file's plant and 0 more, with other noise than this run's; the objective went from 0.3178 to 0.2247"
    pairing: {x: u}
    effect: {x: raises}
    gain: {x: 5.902}
    integral_time: {x: 0.3038 min}
    derivative_time: {x: 0.5244 min}
    filter_time: {x: 0.1049 min}
    setpoint_weight: {x: 0.8772}
format: 1
measure: [x, jacket]
plant:
  parameters: {}
  initial: {}
  noise: {}
  disturbances: []
  delay: 0 min
seed: 0
tune:
  budget: 8
  plants: []
  criterion: iae
  move_price: 0.02
