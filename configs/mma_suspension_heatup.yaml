# Heat a 100 L suspension batch to 90 degC, and hold it through a gel peak that exceeds the jacket's cooling.
reactor: mma_suspension
duration: 50 min
sample_time: 5 s
setpoint: {T: 90 degC}        # the sensor Tm lags behind T by 15 s
measure: [Tm, Tj]

plant:                        # what the controllers are not told; all assumed
  parameters: {U: -10 %, Ad: +5 %}
  noise: {Tm: 0.05 K, Tj: 0.05 K}
seed: 1

controllers:                  # `polympc list` shows the other types
  pid: {}
  dmc: {}
  nmpc: {}
