# The reactor has the fitted values.
reactor:
  model: ../../models.py:tank
  time_unit: min
  parameters: {k: 1.2010105173076937}
  initial: {x: 0, jacket: 0, u: 0}
