# The experiment as it ran, with every default filled in.
format: 1
reactor:
  model: ../../models.py:tank
  time_unit: min
  parameters: {k: 1}
  initial: {x: 0, jacket: 0, u: 0}
duration: 3 min
sample_time: 15 s
setpoint: {x: 1}
limits:
  u: {min: 0, max: 3}
  x: {max: 1.5}
measure: [x, jacket]
plant:
  parameters: {k: +10 %}
  initial: {}
  noise: {x: 0.01}
  disturbances: []
  delay: 0 min
seed: 0
controllers:
  pid:
    type: pid
    estimator: none
    pairing: {x: u}
    effect: {x: raises}
    gain: {x: 1.205}
    integral_time: {x: 0.8409 min}
    derivative_time: {x: 0.5 min}
    filter_time: {x: 0.1 min}
    setpoint_weight: {x: 1.0}
  adaptive_pi:
    type: adaptive_pi
    estimator: none
    pairing: {x: u}
    phase_lag: {x: 135.0}
    integral_ratio: {x: 2.5}
    gain_factor: {x: 0.25}
    switch_time: 0.25 min
  gmv:
    type: gmv
    estimator: none
    pairing: {x: u}
    linearize_at: 3 min
    A:
      x: [1.0, -1.3473142536420983, 0.44930796193033296]
    B:
      x: [0.0481246228451608, 0.036856893284607097]
    delay: {x: 1}
    C:
      x: [1.0]
    P:
      x: [16.0, -24.0, 9.0]
    Q:
      x: [0.0, 0.0]
    R:
      x: [4.0, -3.0]
    output_scale: {x: 1.0}
    input_scale: {x: 1.205}
    load_time: {x: 0.75 min}
    self_tuning: false
    forgetting: 0.98
  deadbeat:
    type: deadbeat
    estimator: none
    pairing: {x: u}
    linearize_at: 1 min
    A:
      x: [1.0, -1.3480813846738011, 0.44977325042107813]
    B:
      x: [0.04814105817208676, 0.03688225525519128]
    delay: {x: 1}
    dahlin_time: {x: 0.3536 min}
  imc:
    type: imc
    estimator: none
    pairing: {x: u}
    linearize_at: 0 min
    filter_time: {x: 0.3536 min}
    gain_factor: {x: 1.0}
  gmc:
    type: gmc
    estimator: none
    linearize_at: 3 min
    form: estimate
    k1: {x: 0.6667}
    k2: {x: 0.0}
    lead_time: 0.25 min
    response_time: 1 min
  linear_gmc:
    type: gmc
    estimator: none
    pairing: {x: u}
    linearize_at: 0 min
    form: linear
    k1: {x: 1.333}
    k2: {x: 0.08889}
    filter_time: {x: 0.125 min}
  dmc:
    type: dmc
    estimator: none
    horizon: 20
    control_horizon: 20
    weights: {x: 1.0}
    move_weights: {u: 2.178e-05}
    preview: true
    models: bank
    switch_time: 0.25 min
    correction: observer
    response_time: 1 min
    reference_filter: 0.0
  nmpc:
    type: nmpc
    estimator:
      type: ekf
      response_time: 1.5 min
      smoothing: 3.0
      noise: {x: 0.005, jacket: 0.009921}
      disturbed: [x, jacket]
    horizon: 20
    control_horizon: 20
    weights: {x: 1.0}
    move_weights: {u: 2.178e-05}
    preview: true
    solver: rti
    look_ahead: 320
  mhe:
    type: nmpc
    estimator:
      type: mhe
      horizon: 3
      response_time: 1.5 min
      noise: {x: 0.005, jacket: 0.009921}
      disturbed: [jacket]
      estimate:
        k: {min: 0.1, max: 10.0, uncertainty: 0.3}
    horizon: 6
    control_horizon: 6
    weights: {x: 1.0}
    move_weights: {u: 2.178e-05}
    preview: true
    solver: rti
    terminal_limits:
      x: {max: 1.2}
  open_loop:
    type: open_loop
    estimator: none
    inputs:
      u:
      - [0 min, 0.0]
      - [1 min, 1.0]
study:
  runs: 3
  vary:
    k: {normal: 10 %}
  spec:
    x: {within: 0.1, after: 2 min}
