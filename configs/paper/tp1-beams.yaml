# How TP1's errors depend on the beam distribution, which the paper does not give
#
#   hpcsig sweep configs/paper/tp1-beams.yaml -o results/paper/tp1-beams
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {nu_A: 24, T_A: -0.056, nu_B: 76.51, T_B: -0.0015, nu_C: 107.819, T_C: -0.1119,
          nu_D: 127.625, T_D: 0.0184, nu_E: 193.63}
signal: {model: turning_point}
sweep:
  experiment.beam:
    - {fwhm_mean: [70, -20, 0], fwhm_scatter: [1, 0.5, 0.5]}
    - {fwhm_mean: [70, -20, 0], fwhm_scatter: [3, 1.5, 1.5]}
    - {fwhm_mean: [70, -20, 0], fwhm_scatter: [8, 4, 4]}
    - {fwhm_mean: [70, -20, 0, 0, 0], fwhm_scatter: [3, 1.5, 1.5, 1, 1]}
    - {fwhm_mean: [70, -20, 0, 0, 0, 0, 0, 0], fwhm_scatter: [3, 1.5, 1.5, 1, 1, 1, 1, 1]}
    - {fwhm_mean: [40, -10, 0], fwhm_scatter: [3, 1.5, 1.5]}
    - {fwhm_mean: [25, -5, 0], fwhm_scatter: [2, 1, 1]}
    - {fwhm_mean: [110, -20, 0], fwhm_scatter: [8, 4, 4]}
