# The DMC settings of Abbaszadeh (2011) on the nominal MMA batch, beside one fixed model and three PIs.
# The paper gives no setpoint profile, no switching period and no unit for u: those here are assumed.
reactor: mma_solution
duration: 110 min
sample_time: 10 s
setpoint:
  T: [[0 min, 60 degC], [10 min, 60 degC], [30 min, 75 degC], [45 min, 75 degC],
      [65 min, 65 degC], [95 min, 65 degC], [105 min, 70 degC]]
controllers:
  multiple-model: &paper
    type: dmc
    horizon: 5
    control_horizon: 2
    weights: {T: 1}
    move_weights: {u: 0.05}
    reference_filter: 0.05
    switch_time: 120 s
    correction: bias
  calmer: {<<: *paper, move_weights: {u: 0.45}}
  single-model: {<<: *paper, models: single}
  adaptive PI: &pi {type: adaptive_pi, phase_lag: 135, integral_ratio: 6, switch_time: 120 s}   # an assumed rule
  fixed PI: {<<: *pi, switch_time: 110 min}
  high-gain PI: {type: pid, gain: 0.4, integral_time: 600 s}
