# The paper's case TP4, on the Haslam map
#
#   hpcsig run configs/paper/tp4.yaml -o results/paper/tp4
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {nu_A: 24, T_A: -0.015, nu_B: 43.91, T_B: -0.004, nu_C: 74.99, T_C: -0.1841,
          nu_D: 133.02, T_D: 0.0122, nu_E: 186}
signal: {model: turning_point}
