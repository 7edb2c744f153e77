# Hold the styrene batch at the isothermal optimum of Cetinkaya et al. (2009), for 50 % conversion and Xn = 500.
# The heater starts in balance with the jacket, so the reaction's heat is a load from the first second.
reactor:
  model: styrene
  initial: {T: 103.8 degC, I: 0.0126 mol/L}
duration: 152 min
sample_time: 20 s
setpoint: {T: 103.8 degC}
limits:
  T: {max: 110 degC}          # toluene boils just above

plant:                        # what the controllers are not told; all assumed
  parameters: {F: +20 %, f: -10 %}    # a fouled wall and a weaker initiator
  noise: {T: 0.02 K}
seed: 1

controllers:                  # `polympc list` shows the other types
  pid: {}
  dmc: {}
  nmpc: {}
