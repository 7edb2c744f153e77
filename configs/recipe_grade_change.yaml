# A grade change in a continuous tank: a thiol feed takes poly(methyl methacrylate) to a lower molar mass.
# The scenario is assumed.
reactor:
  recipe:
    charge: {MMA: 4 kg, toluene: 6 kg, AIBN: 20 g}
    feeds:
      monomer: {composition: {MMA: 4 kg, toluene: 6 kg, AIBN: 20 g}, temperature: 25 degC}
      thiol: {composition: {dodecanethiol: 0.2, toluene: 0.8}, temperature: 25 degC}
    overflow: true
    vessel: {UA: 60 W/K, jacket_lag: 2 min}
    distribution: {bins: 40}
  initial: {T: 75 degC, monomer: 2 g/s}
duration: 10 h
sample_time: 2 min
setpoint:
  T: 75 degC
  Mw: [[5 h, 60000], [5 h, 35000]]
limits:
  monomer: {min: 2 g/s, max: 2 g/s}
  thiol: {max: 0.3 g/s}
  Tj_set: {min: 20 degC, max: 100 degC}
measure:
  T: {}
  Tj: {}
  Mw: {every: 30 min, delay: 20 min}                  # from the lab
plant:
  parameters: {UA: -15 %, transfer_dodecanethiol_MMA: -20 %}
  noise: {T: 0.05 K, Tj: 0.05 K, Mw: 300}
controllers:
  nmpc: {}
