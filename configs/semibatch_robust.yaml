# Make polymer as fast as a 4 K band allows, on a plant that differs from the model: nominal against robust NMPC.
reactor: semibatch
duration: 100 min
sample_time: 50 s
limits:
  T: {min: 88 degC, max: 92 degC}
  T_adiabatic: {max: 109 degC}       # where a failure of the cooling would lead
  fed: {max: 30000 kg}
measure: all                         # as Lucia et al. assume
plant:
  parameters: {enthalpy: +25 %, k0: +25 %}
controllers:
  nominal: &nominal
    type: nmpc
    horizon: 20
    maximize: polymer
    move_weights: {feed: 2e-7, T_jacket_in: 0.004, T_loop_in: 0.002}
    estimator: none
  robust:
    <<: *nominal
    scenarios: {enthalpy: [+0 %, +30 %, -30 %], k0: [+0 %, +30 %, -30 %]}   # nine plans that share the first move
