# Step responses, fitted to step tests on a Temperature Control Lab board, and controllers on the fit.
# Give the file with --set fit.data=PATH; docs/fitting.md says where it is published.
reactor:
  responses:                  # first guesses; the lags from one heater to the other sensor are assumed
    T1:
      Q1: {gain: 0.5, lags: [100], dead_time: 5}
      Q2: {gain: 0.1, lags: [150, 150]}
    T2:
      Q1: {gain: 0.1, lags: [150, 150]}
      Q2: {gain: 0.5, lags: [100], dead_time: 5}
  time_unit: s
  units: {T1: degC, T2: degC, Q1: "%", Q2: "%"}
  initial: {T1: 20.83, T2: 19.93, Q1: 0, Q2: 0}
fit:
  data: data.txt
  outputs: {T1: Temperature 1, T2: Temperature 2}
  inputs: {Q1: Heater 1, Q2: Heater 2}
  estimate: [T1.Q1.gain, T1.Q1.lag1, T1.Q1.dead_time, T1.Q2.gain, T2.Q1.gain, T2.Q2.gain, T2.Q2.lag1, T2.Q2.dead_time]

# For `polympc run` on the experiment.yaml that the fit writes. The scenario and the plant's mismatch are assumed.
duration: 20 min
sample_time: 5 s
setpoint:
  T1: [[1 min, 20.83], [1 min, 45]]
  T2: [[1 min, 19.93], [1 min, 32], [10 min, 32], [10 min, 38]]
limits:
  Q1: {min: 0, max: 100}
  Q2: {min: 0, max: 100}
plant:
  parameters: {T1.Q1.gain: -10 %, T2.Q2.gain: +10 %}
  noise: {T1: 0.1 K, T2: 0.1 K}
controllers: {pid: {}, dmc: {}, nmpc: {}}
