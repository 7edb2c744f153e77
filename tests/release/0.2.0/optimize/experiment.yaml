# The experiment as it was optimized, with every default filled in.
format: 1
reactor:
  model: ../../models.py:tank
  time_unit: min
  parameters: {k: 1}
  initial: {x: 0, jacket: 0, u: 0}
sample_time: 6 s
setpoint: {x: trajectory}
limits:
  u: {min: 0, max: 3}
trajectory:
  minimize: time
  end: {x: 1}
  free: {}
  shape: free
  backoff: 0.2
  sweep:
    x: [0.5]
  intervals: 4
controllers:
  batch_end: {horizon: 5}
study:
  runs: 3
  vary:
    k: {normal: 5 %}
