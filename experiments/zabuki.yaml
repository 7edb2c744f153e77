# Zabuki's reduction: two coefficients of a two-state form, fitted to a step response of the twelve-state autoclave.
reactor:
  model: zabuki_model.py:build
  time_unit: s
  units: {T: K, Ts: K, T0: K, T0s: K}
  parameters: {c1: -15, c2: 1.5, T0: 70 degC, T0s: 70 degC, I0s: 1.5, Ms: 0.887941, Ts: 219.394 degC,
               Da_I: 97.468, g_I: 35.011, f: 0.6}
  initial: {m: 0.887941, T: 219.394 degC, I0: 1.5}
fit:
  data:
    simulate:
      reactor: {model: ldpe_zones, initial: {I0: 1.5}}
      settle: 15 min
      inputs: {I0: 2.5}
      sample_time: 0.538 s
      duration: 26.9 s
    initial: {m: {column: M}, T: {column: T}}
    parameters: {Ms: {column: M}, Ts: {column: T}}
  outputs: {T: T}
  estimate: [c1, c2]
