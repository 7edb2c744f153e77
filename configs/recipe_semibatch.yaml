# The fastest semi-batch copolymer of even composition that stays safe if the cooling fails, delivered by NMPC.
# `polympc optimize` finds the recipe, and `polympc run` follows it on a plant unlike the model. The scenario is assumed.
reactor:
  recipe:
    charge: {xylene: 600 g, styrene: 13.7 g, BA: 30 g, BPO: 20 g}   # the monomers that give an even first polymer
    feeds:
      styrene: {composition: {styrene: 1}, temperature: 25 degC}
      BA: {composition: {BA: 1}, temperature: 25 degC}
    vessel: {UA: 6 W/K, jacket_lag: 90 s}
  initial: {T: 80 degC}
limits:
  instant_styrene: {min: 0.48, max: 0.52}
  T_adiabatic: {max: 130 degC}  # xylene boils at 139 degC
  T: {max: 95 degC}
  Tj_set: {min: 20 degC, max: 110 degC}
  styrene: {max: 0.3 g/s}
  BA: {max: 0.3 g/s}
trajectory:
  end: {polymer: 400 g, conversion: {min: 0.85}}

sample_time: 30 s
setpoint: {T: trajectory, polymer: trajectory, instant_styrene: 0.485}   # near the optimum, which rides 0.48
measure: [T, Tj, residual_styrene, residual_BA]       # the last two as from an inline spectrometer
plant:
  parameters: {UA: -15 %, efficiency_BPO: -10 %, r_styrene_BA: +8 %}
  noise: {T: 0.05 K, Tj: 0.05 K, residual_styrene: 0.0003, residual_BA: 0.0003}
controllers:
  nmpc:
    type: batch_end             # NMPC that plans the rest of the batch again from its estimate, and ends it on target
    replan_time: 30 min
    horizon: 20
    weights: {T: 1, polymer: 0.01, instant_styrene: 1e4}
    move_weights: {Tj_set: 0.01, styrene: 3000, BA: 3000}
    estimator:
      estimate: [UA, efficiency_BPO, r_styrene_BA]
      disturbed: []
      noise: {T: 0.05 K, Tj: 0.05 K, residual_styrene: 0.0003, residual_BA: 0.0003}
