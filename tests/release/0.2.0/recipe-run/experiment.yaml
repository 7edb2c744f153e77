# The experiment as it ran, with every default filled in.
format: 1
reactor:
  recipe:
    charge: {styrene: 200 g, MMA: 100 g, toluene: 600 g, AIBN: 4 g}
    vessel: {UA: 8 W/K, jacket_lag: 60 s}
  initial: {T: 75 degC}
  parameters: {molar_mass_styrene: 104.15 g/mol, density_styrene: 868.92 g/L, slope_density_styrene: -0.918 
      (g/L)/K, cp_styrene: 1.75 J/(g*K), boiling_point_styrene: 418.15 K, heat_styrene: 71100 J/mol, 
      polymer_density_styrene: 1047.7 g/L, slope_polymer_density_styrene: -0.605 (g/L)/K, polymer_cp_styrene: 
      1.67 J/(g*K), Tg_styrene: 378 K, kp_styrene: 342.4236949214181 L/(mol*s), E_kp_styrene: 32500 J/mol, 
      kt_styrene: 209091528.8658022 L/(mol*s), E_kt_styrene: 12890 J/mol, disproportionation_styrene: 0.01, 
      Cm_styrene: 6.626417508203242e-05, E_Cm_styrene: 20500 J/mol, self_initiation_styrene: 
      2.1891941362201015e-13 L^2/(mol^2*s), E_self_initiation_styrene: 114800 J/mol, gel1_styrene: 0.8875925, 
      slope_gel1_styrene: -0.00505 1/K, gel2_styrene: 3.6965600000000007, slope_gel2_styrene: -0.0176 1/K, 
      gel3_styrene: -0.4147725000000002, slope_gel3_styrene: 0.00785 1/K, molar_mass_MMA: 100.12 g/mol, 
      density_MMA: 896.66 g/L, slope_density_MMA: -1.164 (g/L)/K, cp_MMA: 1.91 J/(g*K), boiling_point_MMA: 
      374.15 K, free_volume_slope_MMA: 0.001 1/K, liquid_Tg_MMA: 167 K, heat_MMA: 57800 J/mol, 
      polymer_density_MMA: 1175.2 g/L, slope_polymer_density_MMA: -0.33 (g/L)/K, polymer_cp_MMA: 1.42 J/(g*K), 
      Tg_MMA: 387 K, kp_MMA: 833.7665766070961 L/(mol*s), E_kp_MMA: 22360 J/mol, kt_MMA: 57753729.939248286 
      L/(mol*s), E_kt_MMA: 10300 J/mol, disproportionation_MMA: 0.68, Cm_MMA: 5.15e-05, 
      polymer_free_volume_slope_MMA: 0.00048 1/K, free_volume_at_Tg_MMA: 0.025, gel_early_MMA: 0.10575, 
      gel_early_exponent_MMA: 17.15, gel_early_cooling_MMA: 0.01715 1/K, gel_late_MMA: 2.3e-06, 
      gel_late_exponent_MMA: 75.0, gel_onset_MMA: 0.16781, slope_gel_onset_MMA: -0.0002965 1/K, 
      gel_sharpness_MMA: 150.0, glass_MMA: 7.1e-05, glass_exponent_MMA: 171.53, molar_mass_toluene: 92.14 
      g/mol, density_toluene: 829.2 g/L, slope_density_toluene: -0.95 (g/L)/K, cp_toluene: 1.82 J/(g*K), 
      boiling_point_toluene: 383.75 K, free_volume_slope_toluene: 0.001 1/K, liquid_Tg_toluene: 116 K, 
      molar_mass_AIBN: 164.21 g/mol, kd_AIBN: 1.1119427205112253e-05 1/s, E_kd_AIBN: 130199.99999999999 J/mol, 
      efficiency_AIBN: 0.6, r_styrene_MMA: 0.523, transfer_toluene_styrene: 1.05e-05, r_MMA_styrene: 0.46, 
      transfer_toluene_MMA: 2.6547239345312675e-05, E_transfer_toluene_MMA: 38100 J/mol, bottom: 0.2, 
      heat_capacity: 0 J/K, loss: 0 W/K, T_room: 293.15 K}
sample_time: 2 min
setpoint: {T: trajectory}
limits:
  Tj_set: {min: 20 degC, max: 95 degC}
  T: {max: 85 degC}
measure: [T, Tj]
plant:
  parameters: {}
  initial: {}
  noise: {}
  disturbances: []
  delay: 0 s
seed: 0
controllers:
  pid:
    type: pid
    estimator: none
    pairing: {T: Tj_set}
    effect: {T: raises}
    gain: {T: 0.4172}
    integral_time: {T: 201.8 s}
    derivative_time: {T: 201.6 s}
    filter_time: {T: 40.32 s}
    setpoint_weight: {T: 1.0}
  nmpc:
    type: nmpc
    estimator:
      type: ekf
      response_time: 720 s
      smoothing: 3.0
      noise: {T: 0.05 K, Tj: 0.06701 K}
      disturbed: [T, Tj]
    horizon: 20
    control_horizon: 20
    weights: {T: 0.01}
    move_weights: {Tj_set: 2.181e-07}
    preview: true
    solver: rti
    look_ahead: 320
trajectory:
  end: {conversion: 0.2}
  intervals: 6
study:
  runs: 3
  vary:
    UA: {normal: 10 %}
