# A two-heater model, fitted to step tests on a Temperature Control Lab board.
# Give the file with --set fit.data=PATH; docs/fitting.md says where it is published.
reactor:
  model: tclab_model.py:build
  time_unit: s
  units: {H1: degC, H2: degC, T1: degC, T2: degC, Ta: degC, Q1: "%", Q2: "%", P1: W, P2: W, Ua: W/K, Us: W/K, tau: s}
  parameters: {P1: 1, P2: 1, Ua: 0.01, Us: 0.01, tau: 10, Ta: 20}
  initial: {H1: 20.83, H2: 19.93, T1: 20.83, T2: 19.93, Q1: 0, Q2: 0}
fit:
  data: data.txt
  outputs: {T1: Temperature 1, T2: Temperature 2}
  inputs: {Q1: Heater 1, Q2: Heater 2}
  estimate: {P1: {min: 0}, P2: {min: 0}, Ua: {min: 0}, Us: {min: 0}, tau: {min: 0}, Ta: {}}
