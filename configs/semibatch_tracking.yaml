# Feed the industrial semi-batch reactor on a schedule, and hold it at 90 °C.
reactor: semibatch
duration: 90 min
sample_time: 30 s
setpoint:
  T: 90 degC
  fed: [[5 min, 300 kg], [65 min, 12300 kg]]   # 12 t in an hour
limits:
  T_adiabatic: {max: 115 degC}       # where a failure of the cooling would lead
plant:                               # what the controllers are not told; assumed
  parameters: {enthalpy: +10 %, k0: -10 %}
  noise: {T: 0.02 K}
seed: 1
controllers:
  pid: {}
  dmc: &calm                         # the defaults would let noise on T shake the feed
    weights: {T: 1, fed: 1.0e-8}
    move_weights: {feed: 1.0e-8, T_jacket_in: 1.0e-3, T_loop_in: 1.0e-3}
  nmpc: *calm
