# The fastest MMA batch to 95 % conversion and Mn = 100 kg/mol, and three controllers that follow it.
# `polympc optimize` finds the recipe; `polympc run` shows what each controller delivers.
reactor: mma_solution

trajectory:                               # the target and the limits are assumed
  minimize: time
  end:
    conversion: {min: 0.95}
    Mn: {min: 100 kg/mol}
  # backoff: 10 %                         # leave the controllers some of the heater's range
  # sweep: {Mn: [40 kg/mol, 60 kg/mol, 80 kg/mol]}

limits:
  u: {min: 0, max: 1}
  T: {min: 50 degC, max: 90 degC}
  Tj: {min: 20 degC, max: 120 degC}

sample_time: 10 s                         # the run takes its length from the optimum
setpoint: {T: trajectory}
plant:                                    # what the controllers are not told; all assumed
  parameters: {UAr: -10 %}                # a fouled wall
  noise: {T: 0.05 K}
seed: 1

controllers:
  pid: {}
  dmc: {}
  nmpc: {}
