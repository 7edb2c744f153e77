# Each entry has the form of one under a recipe's `species`. docs/species.md lists the sources in full.
# Radicals vanish at kt R^2, so a kt in IUPAC's convention has been doubled. Where a kt was published with another kp, it
# has been multiplied by the square of their ratio, which keeps kp / sqrt(kt) as it was measured.

styrene:
  kind: monomer
  synonyms: [vinylbenzene, S, St, Sty, styrol]
  molar_mass: {value: 104.15 g/mol, source: its formula}
  density: {value: 924 g/L, at: 0 degC, slope: -0.918 g/(L*K), source: HomoPolymer}
  cp: {value: 1.75 J/(g*K), source: CRC Handbook, valid: [25 degC, 25 degC]}
  boiling_point: {value: 145 degC, source: thermo}
  heat: {value: 71.1 kJ/mol, source: HomoPolymer}
  polymer_density: {value: 1084 g/L, at: 0 degC, slope: -0.605 g/(L*K), source: HomoPolymer}
  polymer_cp: {value: 1.67 J/(g*K), source: "assumed: HomoPolymer's default"}
  Tg: {value: 378 K, source: HomoPolymer}
  kp: {A: 4.27e7 L/(mol*s), E: 32.5 kJ/mol, source: "IUPAC benchmark, Buback et al. (1995)", valid: [-12 degC, 93 degC]}
  kt: {A: 2.195e10 L/(mol*s), E: 12.89 kJ/mol, source: "GAAP's pair, rescaled to the benchmark kp"}
  disproportionation: {value: 0.01, source: Perego}
  Cm: {value: 5.27e-5, at: 50 degC, E: 20.5 kJ/mol, source: "Kukulj et al. (1998); its energy from Perego"}
  self_initiation: {A: 2.19e5 L^2/(mol^2*s), E: 114.8 kJ/mol, source: "GAAP; that radicals form at 2 k M^3 is recalled"}
  gel1: {value: 2.57, at: 0 K, slope: -5.05e-3 1/K, source: &hui "GAAP; recalled to be Hui and Hamielec's, for 100 to 200 degC"}
  gel2: {value: 9.56, at: 0 K, slope: -1.76e-2 1/K, source: *hui}
  gel3: {value: -3.03, at: 0 K, slope: 7.85e-3 1/K, source: *hui}

MMA:
  kind: monomer
  synonyms: [methyl methacrylate]
  molar_mass: {value: 100.12 g/mol, source: its formula}
  density: {value: 966.5 g/L, at: 0 degC, slope: -1.164 g/(L*K), source: HomoPolymer}
  cp: {value: 1.91 J/(g*K), source: CRC Handbook, valid: [25 degC, 25 degC]}
  boiling_point: {value: 101 degC, source: thermo}
  heat: {value: 57.8 kJ/mol, source: HomoPolymer}
  polymer_density: {value: 1195 g/L, at: 0 degC, slope: -0.33 g/(L*K), source: HomoPolymer}
  polymer_cp: {value: 1.42 J/(g*K), source: Pinto and Ray (1995)}
  Tg: {value: 387 K, source: HomoPolymer}
  kp: {A: 2.673e6 L/(mol*s), E: 22.36 kJ/mol, source: "IUPAC benchmark, Beuermann et al. (1997); its range from memory", valid: [-1 degC, 90 degC]}
  kt: {A: 2.38e9 L/(mol*s), E: 10.3 kJ/mol, source: "Ballard et al. (2024), doubled"}
  disproportionation: {value: 0.68, source: Ballard et al. (2024)}
  Cm: {value: 5.15e-5, source: Kukulj et al. (1998), valid: [50 degC, 50 degC]}
  free_volume_slope: {value: 0.001 1/K, source: &ross "Ross and Laurence, in Pinto and Ray (1995)"}
  liquid_Tg: {value: 167 K, source: *ross}
  polymer_free_volume_slope: {value: 0.00048 1/K, source: *ross}
  free_volume_at_Tg: {value: 0.025, source: *ross}
  gel_early: {value: 0.10575, source: *ross}
  gel_early_exponent: {value: 17.15, source: *ross}
  gel_early_cooling: {value: 0.01715 1/K, source: *ross}
  gel_late: {value: 2.3e-6, source: *ross}
  gel_late_exponent: {value: 75, source: *ross}
  gel_onset: {value: 0.1856, at: 0 degC, slope: -2.965e-4 1/K, source: *ross}
  gel_sharpness: {value: 150, source: Crowley and Choi (1998)}
  glass: {value: 7.1e-5, source: *ross}
  glass_exponent: {value: 171.53, source: *ross}

BMA:
  kind: monomer
  synonyms: [butyl methacrylate, n-butyl methacrylate, nBMA]
  molar_mass: {value: 142.20 g/mol, source: its formula}
  density: {value: 915.5 g/L, at: 0 degC, slope: -0.964 g/(L*K), source: Perego}
  cp: {value: 1.97 J/(g*K), source: thermo, valid: [25 degC, 25 degC]}
  boiling_point: {value: 164 degC, source: thermo}
  heat: {value: 53.8 kJ/mol, source: Hutchinson et al. (1998)}
  polymer_density: {value: 1072 g/L, at: 0 degC, slope: -0.68 g/(L*K), source: "polykin's Tait parameters, linearized"}
  polymer_cp: {value: 1.7 J/(g*K), source: recalled}
  Tg: {value: 293 K, source: Morita (2014)}
  kp: {A: 3.80e6 L/(mol*s), E: 22.9 kJ/mol, source: "Perego; its range from memory", valid: [-20 degC, 90 degC]}
  kt: {A: 7.1e7 L/(mol*s), E: 6.90 kJ/mol, source: Perego}
  disproportionation: {value: 0.65, source: Perego}
  Cm: {A: 4.105e-5, E: -1.1 kJ/mol, source: Perego}

BA:
  kind: monomer
  synonyms: [butyl acrylate, n-butyl acrylate, nBA, BuA]
  molar_mass: {value: 128.17 g/mol, source: its formula}
  density: {value: 919.1 g/L, at: 0 degC, slope: -1.012 g/(L*K), source: HomoPolymer}
  cp: {value: 1.96 J/(g*K), source: CRC Handbook, valid: [25 degC, 25 degC]}
  boiling_point: {value: 147 degC, source: thermo}
  heat: {value: 77.0 kJ/mol, source: HomoPolymer}
  polymer_density: {value: 1050 g/L, source: recalled}
  polymer_cp: {value: 1.67 J/(g*K), source: "assumed: HomoPolymer's default"}
  Tg: {value: 218 K, source: HomoPolymer}
  kp: {A: 2.21e7 L/(mol*s), E: 17.9 kJ/mol, source: "IUPAC benchmark (2004), for chain ends", valid: [-65 degC, 20 degC]}
  kt: {A: 3.874e8 L/(mol*s), E: 3.75 kJ/mol, source: "Perego's pair, rescaled to the benchmark kp"}
  disproportionation: {value: 0, source: HomoPolymer}
  Cm: {A: 0.016, E: 15.36 kJ/mol, source: Perego}
  backbiting: {A: 7.41e7 1/s, E: 32.7 kJ/mol, source: recalled from Nikitin and Hutchinson}
  midchain_kp: {A: 1.2e6 L/(mol*s), E: 28.6 kJ/mol, source: recalled from Nikitin and Hutchinson}

MA:
  kind: monomer
  synonyms: [methyl acrylate]
  molar_mass: {value: 86.09 g/mol, source: its formula}
  density: {value: 972.5 g/L, at: 0 degC, slope: -1.11 g/(L*K), source: HomoPolymer}
  cp: {value: 1.84 J/(g*K), source: CRC Handbook, valid: [25 degC, 25 degC]}
  boiling_point: {value: 80 degC, source: thermo}
  heat: {value: 80.3 kJ/mol, source: HomoPolymer}
  polymer_density: {value: 1238 g/L, at: 0 degC, slope: -0.78 g/(L*K), source: "HomoPolymer, with the sign repaired"}
  polymer_cp: {value: 1.81 J/(g*K), source: HomoPolymer}
  Tg: {value: 284 K, source: HomoPolymer}
  kp: {A: 1.41e7 L/(mol*s), E: 17.3 kJ/mol, source: "IUPAC benchmark (2014), for chain ends", valid: [null, 60 degC]}
  kt:
    value: 2.6e8 L/(mol*s)
    at: 60 degC
    E: 3.75 kJ/mol
    source: "assumed: it gives HomoPolymer's apparent rate in bulk at 60 degC, with the energy of BA"
  disproportionation: {value: 0, source: "assumed: that of BA"}
  Cm: {A: 0.016, E: 15.36 kJ/mol, source: "assumed: that of BA"}
  backbiting: {A: 7.41e7 1/s, E: 32.7 kJ/mol, source: "assumed: that of BA"}
  midchain_kp: {A: 1.2e6 L/(mol*s), E: 28.6 kJ/mol, source: "assumed: that of BA"}

VAc:
  kind: monomer
  synonyms: [vinyl acetate, VA, VAM]
  molar_mass: {value: 86.09 g/mol, source: its formula}
  density: {value: 957.4 g/L, at: 0 degC, slope: -1.271 g/(L*K), source: HomoPolymer}
  cp: {value: 1.94 J/(g*K), source: thermo, valid: [25 degC, 25 degC]}
  boiling_point: {value: 73 degC, source: thermo}
  heat: {value: 87.4 kJ/mol, source: HomoPolymer}
  polymer_density: {value: 1214.5 g/L, at: 0 degC, slope: -0.875 g/(L*K), source: HomoPolymer}
  polymer_cp: {value: 1.44 J/(g*K), source: Pinto and Ray (1995)}
  Tg: {value: 303 K, source: HomoPolymer}
  kp: {A: 1.35e7 L/(mol*s), E: 20.4 kJ/mol, source: IUPAC benchmark (2017), valid: [5 degC, 70 degC]}
  kt: {A: 6.585e8 L/(mol*s), E: 1.47 kJ/mol, source: "Pinto and Ray's pair (1995), rescaled to the benchmark kp"}
  disproportionation: {value: 0, source: "HomoPolymer; it is disputed"}
  Cm: {value: 3.0e-4, source: HomoPolymer, valid: [60 degC, 60 degC]}
  gel1: {value: 0.22035, source: &teymour "Teymour, in Pinto and Ray (1995); in tert-butanol"}
  gel2: {value: 3.3765, source: *teymour}
  gel3: {value: 0.17475, source: *teymour}
