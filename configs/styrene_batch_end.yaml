# Batch-end control delivers the styrene target on a weak initiator, where tracking the fixed recipe misses it.
reactor:
  model: styrene
  initial: {I: 0.016 mol/L}     # with some to spare: the fastest charge is used up, and nothing can make up for it

trajectory:
  minimize: time
  end: {conversion: 0.5, Xn: 500}
  steer: T

limits:
  T: {min: 60 degC, max: 110 degC}

sample_time: 20 s
setpoint: {T: trajectory}
measure:                        # the laboratory's rhythm is assumed
  T: {}
  conversion: {every: 15 min, delay: 5 min}
  Xn: {every: 15 min, delay: 5 min}
plant:                          # what the controllers are not told; all assumed
  parameters: {f: -15 %}        # the initiator's efficiency
  noise: {T: 0.02 K, conversion: 0.002, Xn: 3}
seed: 1

controllers:                    # both have the same sensors and the same estimator
  recipe: {type: nmpc, estimator: {estimate: [f]}}
  batch_end: {estimator: {estimate: [f]}}
