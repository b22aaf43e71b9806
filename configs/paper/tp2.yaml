# The paper's case TP2, on the Haslam map
#
#   hpcsig run configs/paper/tp2.yaml -o results/paper/tp2
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {nu_A: 12, T_A: -0.052, nu_B: 50.07, T_B: -0.0005, nu_C: 106.638, T_C: -0.2318,
          nu_D: 131.934, T_D: 0.0063, nu_E: 197}
signal: {model: turning_point}
