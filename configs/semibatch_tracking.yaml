# Feed the industrial semi-batch reactor on a schedule, and hold it at 90 °C.
reactor: semibatch
duration: 80 min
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
  dmc: {}
  nmpc: {}
