# Fit heat transfer, initiator efficiency and gel effect to simulated batch logs, and validate on a third batch.
# The data are simulated, not measured: by this model with UAr = 8 W/K, f = 0.8 and A_theta_t = 9e-21, plus noise.
reactor: mma_solution

fit:
  data:
    - {file: mma_fit.csv, only: A}
    - {file: mma_fit.csv, only: B, initial: {I: 0.04 mol/L}}      # each run may have its own conditions
  validation:
    - {file: mma_fit.csv, only: C}
  run: batch                  # the column that tells the stacked runs apart
  time: time
  outputs: {T: reactor, conversion: conversion}                   # model variable: column
  inputs: {u: heater}         # held between rows
  noise: {T: 0.05 K, conversion: 0.005}
  estimate:                   # they start from the reactor's values
    UAr: {min: 0}
    f: {min: 0, max: 1}
    A_theta_t: {}

# `polympc run results/mma_fit/experiment.yaml` then controls the fitted reactor.
duration: 30 min
sample_time: 10 s
setpoint:
  T: [[0 min, 60 degC], [20 min, 70 degC]]
limits:
  u: {min: 0, max: 1}
controllers:
  nmpc: {}
