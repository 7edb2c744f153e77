# The solvent can shift a half-life temperature by 3 K, which is a factor of about 1.5 in kd.
# `efficiency_in` takes the place of `efficiency` where that monomer is the recipe's main one.

AIBN:
  kind: initiator
  synonyms: [azobisisobutyronitrile, "2,2'-azobisisobutyronitrile", "2,2'-azobis(2-methylpropionitrile)", Vazo 64]
  molar_mass: {value: 164.21 g/mol, source: its formula}
  kd: {A: 2.89e15 1/s, E: 130.2 kJ/mol, source: "Akzo Nobel, in Ballard et al. (2024)"}
  efficiency: {value: 0.58, source: "assumed: that in MMA"}
  efficiency_in:
    MMA: {value: 0.58, source: Ballard et al. (2024)}
    styrene: {value: 0.6, source: SPaRKS}
    BMA: {value: 0.42, source: SPaRKS}
    VAc: {value: 0.8, source: Pinto and Ray (1995)}

BPO:
  kind: initiator
  synonyms: [benzoyl peroxide, dibenzoyl peroxide]
  molar_mass: {value: 242.23 g/mol, source: its formula}
  kd: {A: 1.7e14 1/s, E: 125.5 kJ/mol, source: "Schmidt and Ray, in Vale's notebooks"}
  efficiency: {value: 0.5, source: "assumed: that in MMA"}
  efficiency_in:
    MMA: {value: 0.5, source: HomoPolymer}

DTBP:
  kind: initiator
  synonyms: [di-tert-butyl peroxide, di-t-butyl peroxide, tert-butyl peroxide]
  molar_mass: {value: 146.23 g/mol, source: its formula}
  kd: {A: 1.215e15 1/s, E: 149.0 kJ/mol, source: SPaRKS}
  efficiency: {value: 0.5, source: SPaRKS}
  efficiency_in:
    MMA: {value: 0.7, source: SPaRKS}
    BA: {value: 0.3, source: SPaRKS}

TBPB:
  kind: initiator
  synonyms: [tert-butyl peroxybenzoate, t-butyl peroxybenzoate, tert-butyl perbenzoate]
  molar_mass: {value: 194.23 g/mol, source: its formula}
  kd: {A: 1.33e14 1/s, E: 136.0 kJ/mol, source: "a fit to eight half-lives in benzene, of Norox's bulletin"}
  efficiency: {value: 0.5, source: assumed}

TBPEH:
  kind: initiator
  synonyms: [tert-butyl peroxy-2-ethylhexanoate, t-butyl peroxy-2-ethylhexanoate, tert-butyl peroctoate, TBPO]
  molar_mass: {value: 216.32 g/mol, source: its formula}
  kd: {A: 1.54e14 1/s, E: 124.90 kJ/mol, source: recalled from Akzo Nobel}
  efficiency: {value: 0.5, source: assumed}

LPO:
  kind: initiator
  synonyms: [lauroyl peroxide, dilauroyl peroxide]
  molar_mass: {value: 398.62 g/mol, source: its formula}
  kd: {A: 3.92e14 1/s, E: 123.37 kJ/mol, source: recalled from Akzo Nobel}
  efficiency: {value: 0.5, source: assumed}
