# A model of 50 states, for experiments/race.py.
reactor:
  model: tube.py:build
  parameters: {rate: 0.5, mixing: 0}
  initial: {c: 1, T: 0, flow: 1, wall: 0}
duration: 5
sample_time: 0.05
setpoint:
  conversion: [[0, 0.5], [2.5, 0.5], [2.5, 0.7]]
limits:
  flow: {min: 0.7, max: 1.5}
  wall: {min: -0.1, max: 0.1}
  T[12]: {max: 0.1}
controllers:
  nmpc: {horizon: 20, weights: 1, move_weights: 0.1}
