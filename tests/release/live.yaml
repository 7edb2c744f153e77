reactor:
  model: models.py:tank
  time_unit: min
  parameters: {k: 1}
  initial: {x: 0, jacket: 0, u: 0}
duration: 15 min
sample_time: 15 s
setpoint: {x: 1}
limits: {u: {min: 0, max: 3}, x: {max: 1.5}}
measure: [x]
controllers: {nmpc: {}}
live:
  driver: models.py:Rig
  read: {x: x}
  write: {u: u}
  on_failure: {u: 0}
