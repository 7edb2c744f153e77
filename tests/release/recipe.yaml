reactor:
  recipe:
    charge: {styrene: 200 g, MMA: 100 g, toluene: 600 g, AIBN: 4 g}
    vessel: {UA: 8 W/K, jacket_lag: 60 s}
  initial: {T: 75 degC}
sample_time: 2 min
setpoint: {T: trajectory}
limits: {Tj_set: {min: 20 degC, max: 95 degC}, T: {max: 85 degC}}
trajectory: {end: {conversion: 0.2}, intervals: 6}
controllers: {pid: {}, nmpc: {}}
study: {runs: 3, vary: {UA: {normal: 10 %}}}
