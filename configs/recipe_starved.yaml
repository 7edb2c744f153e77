# The usual starved feed, to set beside recipe_semibatch: one premix at a steady rate and temperature, and then a hold.
# The optimizer finds the fastest rate that keeps the same limits while it feeds. The scenario is assumed.
reactor:
  recipe:
    charge: {xylene: 600 g, styrene: 13.7 g, BA: 30 g, BPO: 20 g}
    feeds:
      premix: {composition: {styrene: 1 mol, BA: 1 mol}, temperature: 25 degC}
    vessel: {UA: 6 W/K, jacket_lag: 90 s}
  initial: {T: 80 degC}
limits:
  T_adiabatic: {max: 130 degC}
  T: {min: 60 degC, max: 95 degC}
trajectory:
  phases:
    - {name: feed, limits: {instant_styrene: {min: 0.48, max: 0.52}}}
    - {name: hold, limits: {premix: {max: 0}}}        # nothing can keep the composition even here
  end: {polymer: 400 g, conversion: {min: 0.85}}
  steer: T
  shape: constant
