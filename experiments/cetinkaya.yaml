# GMV against deadbeat on the styrene batch, case A of Cetinkaya et al. (2009). The sample time is assumed.
reactor: {model: styrene, initial: {T: 103.8 degC, I: 0.0126 mol/L}}
duration: 152 min
sample_time: 1 min
setpoint: {T: 103.8 degC}
controllers:
  none: {type: open_loop}
  # The paper's weight of 0.95 has no unit, and it gives no way to find the load. These are four readings.
  GMV in watts: &gmv
    type: gmv
    <<: &identified           # two poles and one term, from a PRBS test on the vessel with no reaction
      model: {model: styrene, initial: {I: 0}}
      linearize_at: 0 s
      poles: 2
      terms: 1
    P: 1
    Q: 0.95
    output_scale: 1
    input_scale: 1
    load_time: off
  GMV in full scales: {<<: *gmv, input_scale: 500}
  GMV with a load estimate: {<<: *gmv, input_scale: 500, load_time: 0 s}
  GMV weighing moves: {<<: *gmv, input_scale: 500, load_time: 0 s, Q: [0.95, -0.95]}
  deadbeat: {<<: *identified, dahlin_time: 0 s}
  nmpc: {}
