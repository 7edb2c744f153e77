# The fastest styrene batch to 50 % conversion and Xn = 500, and three controllers that follow it.
# `polympc optimize` finds the recipe; `polympc run` shows what each controller delivers.
reactor: styrene

trajectory:
  minimize: time
  end: {conversion: 0.5, Xn: 500}         # case A of Cetinkaya et al. (2009)
  free: {I: {min: 0.001, max: 0.05}}      # the initiator charge is chosen too, in mol/L
  steer: T                                # shape T itself; remove this to shape the heater's power
  shape: free                             # or `constant`, or {segments: 3}
  # sweep: {Xn: [300, 400, 700, 1000]}

limits:
  T: {min: 60 degC, max: 110 degC}        # assumed; toluene boils just above

sample_time: 20 s                         # the run takes its length and its start from the optimum
setpoint: {T: trajectory}
plant:                                    # what the controllers are not told; all assumed
  parameters: {F: +20 %}                  # a fouled wall
  noise: {T: 0.02 K}
seed: 1

controllers:
  pid: {}
  dmc: {}
  nmpc: {}
