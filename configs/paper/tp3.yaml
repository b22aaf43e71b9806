# The paper's case TP3, on the Haslam map
#
#   hpcsig run configs/paper/tp3.yaml -o results/paper/tp3
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {nu_A: 23, T_A: -0.034, nu_B: 42.49, T_B: -0.0004, nu_C: 61.83, T_C: -0.1592,
          nu_D: 128.56, T_D: 0.0142, nu_E: 153.98}
signal: {model: turning_point}
