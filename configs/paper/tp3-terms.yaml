# TP3 with the paper's 10, 25 and 40 marginalised terms, and fewer, to find where it breaks
#
#   hpcsig sweep configs/paper/tp3-terms.yaml -o results/paper/tp3-terms
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {nu_A: 23, T_A: -0.034, nu_B: 42.49, T_B: -0.0004, nu_C: 61.83, T_C: -0.1592,
          nu_D: 128.56, T_D: 0.0142, nu_E: 153.98}
signal: {model: turning_point}
sweep:
  foreground.marginalized_terms: [6, 7, 8, 9, 10, 12, 25, 40]
