# Solvents and transfer agents. `transfer` is ktr / kp for each monomer's radical. Where no value was found for a
# solvent, that of a like solvent or monomer is assumed, and reports say so.

toluene:
  kind: solvent
  synonyms: [methylbenzene, toluol, PhMe]
  molar_mass: {value: 92.14 g/mol, source: its formula}
  density: {value: 829.2 g/L, at: 60 degC, slope: -0.950 g/(L*K), source: thermo, valid: &liquid [20 degC, 80 degC]}
  cp: {value: 1.82 J/(g*K), source: thermo, valid: &sixty [60 degC, 60 degC]}
  boiling_point: {value: 110.6 degC, source: thermo}
  free_volume_slope: {value: 0.001 1/K, source: HomoPolymer}
  liquid_Tg: {value: 116 K, source: HomoPolymer}
  transfer:
    styrene: {value: 1.05e-5, source: Carraher, valid: *sixty}
    MMA: {A: 25, E: 38.1 kJ/mol, source: Ballard et al. (2024)}
    BMA: {A: 25, E: 38.1 kJ/mol, source: "assumed: that for MMA"}
    BA: {A: 17.6, E: 32.2 kJ/mol, source: "assumed: that of xylene"}
    MA: {A: 17.6, E: 32.2 kJ/mol, source: "assumed: that of xylene for BA"}
    VAc: {value: 2.1e-3, source: recalled, valid: *sixty}

xylene:
  kind: solvent
  synonyms: [m-xylene, xylenes, xylol]
  molar_mass: {value: 106.17 g/mol, source: its formula}
  density: {value: 829.4 g/L, at: 60 degC, slope: -0.880 g/(L*K), source: "thermo, for m-xylene", valid: *liquid}
  cp: {value: 1.83 J/(g*K), source: "thermo, for m-xylene", valid: *sixty}
  boiling_point: {value: 139.1 degC, source: "thermo, for m-xylene"}
  free_volume_slope: {value: 0.001 1/K, source: "assumed: that of toluene"}
  liquid_Tg: {value: 116 K, source: "assumed: that of toluene"}
  transfer:
    styrene: {value: 1.0e-4, source: Perego, valid: [138 degC, 138 degC]}
    MMA: {A: 5.55, E: 38.2 kJ/mol, source: "assumed: that for BMA"}
    BMA: {A: 5.55, E: 38.2 kJ/mol, source: Perego}
    BA: {A: 17.6, E: 32.2 kJ/mol, source: Perego}
    MA: {A: 17.6, E: 32.2 kJ/mol, source: "assumed: that for BA"}
    VAc: {value: 2.1e-3, source: "assumed: that of toluene"}

ethyl acetate:
  kind: solvent
  synonyms: [EtOAc, EtAc, ethyl ethanoate]
  molar_mass: {value: 88.11 g/mol, source: its formula}
  density: {value: 850.8 g/L, at: 60 degC, slope: -1.245 g/(L*K), source: thermo, valid: *liquid}
  cp: {value: 2.04 J/(g*K), source: thermo, valid: *sixty}
  boiling_point: {value: 77.1 degC, source: thermo}
  free_volume_slope: {value: 0.001 1/K, source: Crowley and Choi (1998)}
  liquid_Tg: {value: 181 K, source: Crowley and Choi (1998)}
  transfer:
    styrene: {value: 1.1e-4, source: "assumed: that for MMA"}
    MMA: {value: 1.1e-4, source: Crowley and Choi (1998), valid: *sixty}
    BMA: {value: 1.1e-4, source: "assumed: that for MMA"}
    BA: {value: 1.1e-4, source: "assumed: that for MMA"}
    MA: {value: 1.1e-4, source: "assumed: that for MMA"}
    VAc: {value: 3.0e-4, source: HomoPolymer, valid: *sixty}

benzene:
  kind: solvent
  synonyms: [benzol]
  molar_mass: {value: 78.11 g/mol, source: its formula}
  density: {value: 836.2 g/L, at: 60 degC, slope: -1.082 g/(L*K), source: thermo, valid: *liquid}
  cp: {value: 1.84 J/(g*K), source: thermo, valid: *sixty}
  boiling_point: {value: 80.1 degC, source: thermo}
  free_volume_slope: {value: 0.001 1/K, source: "assumed: that of toluene"}
  liquid_Tg: {value: 116 K, source: "assumed: that of toluene"}
  transfer:
    styrene: {value: 1.0e-6, source: Carraher, valid: *sixty}
    MMA: {value: 3.4e-5, source: "HomoPolymer; others have a tenth of it", valid: *sixty}
    BMA: {value: 3.4e-5, source: "assumed: that for MMA"}
    BA: {value: 3.4e-5, source: "assumed: that for MMA"}
    MA: {value: 3.4e-5, source: "assumed: that for MMA"}
    VAc: {value: 1.2e-4, source: recalled, valid: *sixty}

dodecanethiol:
  kind: transfer_agent
  synonyms: [n-dodecanethiol, 1-dodecanethiol, dodecyl mercaptan, n-dodecyl mercaptan, lauryl mercaptan, DDT, nDDT, NDM, nDDM]
  molar_mass: {value: 202.40 g/mol, source: its formula}
  density: {value: 845 g/L, source: recalled}
  cp: {value: 2.0 J/(g*K), source: assumed}
  transfer:
    styrene: {value: 14.8, source: Carraher, valid: *sixty}
    MMA: {value: 0.74, source: "a twentieth of that for styrene, after Hutchinson et al. (1995)", valid: *liquid}
    BMA: {value: 0.74, source: "as for MMA, after Hutchinson et al. (1995)", valid: *liquid}
    BA: {value: 1.5, source: recalled, valid: *sixty}
    MA: {value: 1.5, source: "assumed: that for BA"}
