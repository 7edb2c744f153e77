# The gel and glass effects of mma_solution, fitted to the conversion of bulk MMA with AIBN at 70 degC.
# Give the file with --set fit.data=PATH; docs/fitting.md says where it is published.
reactor:
  model: mma_solution
  parameters:
    fs: 0                     # no solvent
    f: 0.58                   # AIBN, after Neto, Azevedo and Brandao (2019)
    A_d: 1.053e15
    E_d: 15430 K
    Cr: 1e15                  # holds the temperature
  initial: {I: 0.01548, T: 70 degC, Tj: 70 degC}
fit:
  data: X_artigo_exp.txt
  time: 1
  outputs: {conversion: 2}
  units: {time: min}
  estimate: [A_theta_t, A_theta_p]
