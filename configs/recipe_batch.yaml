# A reactor from a recipe: styrene and MMA in toluene, held at temperature in a jacketed vessel.
# `polympc list species` shows the tables, and `polympc list FILE.yaml` this reactor's variables and parameters.
reactor:
  recipe:                     # the recipe and the vessel are assumed
    charge: {styrene: 200 g, MMA: 100 g, toluene: 600 g, AIBN: 2 g}   # masses, moles, or volumes at 20 degC
    vessel: {UA: 8 W/K, jacket_lag: 60 s}         # without it, T is the input
    distribution: {from: 1e2, to: 1e7, bins: 40}  # in g/mol; the report then draws a chromatogram
    # feeds: {shot: {composition: {MMA: 1}, temperature: 25 degC}}    # each is an input of that name, in g/s
    # overflow: true                              # makes it a continuous tank
    # ratios: {styrene/MMA: [0.523, 0.46]}        # replaces the table's
    # species:                                    # your own, or other constants for those of the tables
    #   my_peroxide: {kind: initiator, molar_mass: 216 g/mol, half_lives: [[10 h, 72 degC], [1 h, 91 degC]]}
  initial: {T: 60 degC}
duration: 4 h
sample_time: 30 s
setpoint:
  T: [[10 min, 60 degC], [40 min, 80 degC]]
limits:
  Tj_set: {min: 20 degC, max: 100 degC}

plant:                        # what the controllers are not told; every constant is a parameter
  parameters: {UA: -20 %, efficiency_AIBN: -10 %}
  noise: {T: 0.05 K, Tj: 0.05 K}

controllers:                  # with {}, each works out its settings from the model
  pid: {}
  nmpc: {}
