# The Wood-Berry distillation column, stated by its step responses, with two setpoint steps.
# The responses are the widely quoted ones of Wood and Berry (1973): compositions in % methanol, flows in lb/min.
# Every variable is a deviation from the steady state. The scenario, the limits and the plant's mismatch are assumed.
reactor:
  responses:                  # output, then input
    top:
      reflux: {gain: 12.8, lags: [16.7], dead_time: 1}
      steam: {gain: -18.9, lags: [21], dead_time: 3}
    bottom:
      reflux: {gain: 6.6, lags: [10.9], dead_time: 7}
      steam: {gain: -19.4, lags: [14.4], dead_time: 3}
  time_unit: min
  units: {top: "%", bottom: "%", reflux: lb/min, steam: lb/min}
  initial: {top: 0, bottom: 0, reflux: 0, steam: 0}
duration: 200 min
sample_time: 1 min
setpoint:
  top: [[10 min, 0], [10 min, 0.75]]
  bottom: [[100 min, 0], [100 min, 0.5]]
limits:
  reflux: {min: -0.3, max: 0.3, rate: 0.05}
  steam: {min: -0.3, max: 0.3, rate: 0.05}

plant:                        # what the controllers are not told
  parameters: {top.reflux.gain: +10 %, bottom.steam.gain: -10 %, top.steam.lag1: +20 %}
  noise: {top: 0.005, bottom: 0.005}
seed: 1

controllers:                  # `polympc list` shows the other types
  pid: {}
  dmc: {move_weights: 8}      # heavier than the default, for calmer flows
  nmpc: {move_weights: 8}
