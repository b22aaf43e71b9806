# TP2 to TP4, with the beams that bring TP1's errors closest to the paper's
#
#   hpcsig sweep configs/paper/tp-narrow-beam.yaml -o results/paper/tp-narrow-beam
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
  beam: {fwhm_mean: [40, -10, 0], fwhm_scatter: [3, 1.5, 1.5]}
signal: {model: turning_point}
sweep:
  data.truth:
    - {nu_A: 12, T_A: -0.052, nu_B: 50.07, T_B: -0.0005, nu_C: 106.638, T_C: -0.2318,
       nu_D: 131.934, T_D: 0.0063, nu_E: 197}
    - {nu_A: 23, T_A: -0.034, nu_B: 42.49, T_B: -0.0004, nu_C: 61.83, T_C: -0.1592,
       nu_D: 128.56, T_D: 0.0142, nu_E: 153.98}
    - {nu_A: 24, T_A: -0.015, nu_B: 43.91, T_B: -0.004, nu_C: 74.99, T_C: -0.1841,
       nu_D: 133.02, T_D: 0.0122, nu_E: 186}
