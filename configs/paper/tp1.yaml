# The paper's case TP1, on the Haslam map
#
#   hpcsig run configs/paper/tp1.yaml -o results/paper/tp1
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {nu_A: 24, T_A: -0.056, nu_B: 76.51, T_B: -0.0015, nu_C: 107.819, T_C: -0.1119,
          nu_D: 127.625, T_D: 0.0184, nu_E: 193.63}
signal: {model: turning_point}
