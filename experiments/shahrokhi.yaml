# PID, IMC and GMC on the suspension batch, with the tunings of Shahrokhi and Parvazinia for case A, without noise.
# The sample time and the batch's length are assumed. These tunings are fragile: do not copy them.
reactor: mma_suspension
duration: 3000 s
sample_time: 0.1 s
setpoint: {T: 90 degC}
controllers:
  pid: {gain: 213, effect: raises, integral_time: 21 s, derivative_time: 12 s, filter_time: 0 s}
  imc: {filter_time: 2 s, linearize_at: 0 s}
  gmc: {form: linear, k1: 1.75, k2: 0.0225, filter_time: 0.578 s, linearize_at: 0 s}
