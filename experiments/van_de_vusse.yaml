# The problem of race.py: a step in the product's concentration, with the temperature limit in the way.
reactor:
  model: van_de_vusse.py:build
  time_unit: h
  units: {A: mol/L, B: mol/L, T: degC, Tj: degC, flow: 1/h, heat: kJ/h}
  initial: {A: 0.8, B: 0.5, T: 134.14, Tj: 130, flow: 20, heat: -1000}
duration: 0.5
sample_time: 0.005
setpoint:
  B: [[0.25, 0.6], [0.25, 0.9]]
limits:
  flow: {min: 5, max: 100}
  heat: {min: -8500, max: 0}
  A: {max: 2}
  T: {max: 140}
  Tj: {max: 140}
controllers:
  rti: &nmpc {type: nmpc, horizon: 20, weights: {B: 1}, move_weights: {flow: 1e-5, heat: 2.5e-10}}
  sqp: {<<: *nmpc, solver: sqp}
