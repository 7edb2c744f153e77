# The temperatures that give a batch of MMA a wanted molar-mass distribution, after Crowley and Choi (1998).
# The constants and the target (their II) are from Tables 2, 3 and 6 of their "Experimental studies on optimal molecular
# weight distribution control in a batch-free radical polymerization process". The charge is for one litre.
reactor:
  recipe:
    charge: {MMA: 4.696 mol, ethyl acetate: 5.073 mol, AMBN: 0.046 mol}
    species:
      AMBN:
        kind: initiator
        molar_mass: 192.26 g/mol
        kd: {A: 1.13e19 1/min, E: 34277 cal/mol}
        efficiency: 0.2055
      MMA:
        kp: {A: 4.20e8 L/(mol*min), E: 6300 cal/mol}
        kt: {A: 1.06e11 L/(mol*min), E: 2800 cal/mol}
        disproportionation: 1
        Cm: {A: 8.333e7, E: 16731 cal/mol}                            # their kfm over kp
        transfer: {ethyl acetate: {A: 165.48, E: 9402 cal/mol}}       # their kfs over kp
        gel_onset: 0.152
    distribution:               # their intervals of chain length, in g/mol
      edges: [150, 2753, 4255, 6458, 9662, 14467, 21576, 32289, 48808, 74539,
              115789, 183670, 298608, 499949, 865387, 1555815]
      target: [0.0012, 0.0021, 0.0043, 0.0078, 0.0143, 0.0247, 0.0425, 0.0722,
               0.1121, 0.1574, 0.1959, 0.186, 0.1265, 0.0471, 0.0056]
  initial: {T: 70 degC}
limits:
  T: {min: 49 degC, max: 70 degC, rate: 0.6 K/min}   # the rate is assumed
trajectory:
  minimize: distribution_error  # with no `duration`, the batch takes as long as it needs
  end: {conversion: 0.4}
