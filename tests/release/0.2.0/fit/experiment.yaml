# The reactor has the fitted values.
reactor:
  model: ../../models.py:tank
  time_unit: min
  parameters: {k: 1.2010105173076937}
  initial: {x: 0, jacket: 0, u: 0}
format: 1
fit:
  data: ../../log.csv
  validation: ../../log.csv
  inputs: {u: heat}
  outputs: {x: level}
  estimate:
    k: {start: 1.0}
  restarts: 0
  method: quasilinearization
  max_iterations: 200
