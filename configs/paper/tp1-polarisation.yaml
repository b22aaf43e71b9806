# What polarisation buys: TP1 from Stokes I alone, and from IQUV
#
#   hpcsig sweep configs/paper/tp1-polarisation.yaml -o results/paper/tp1-polarisation
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {nu_A: 24, T_A: -0.056, nu_B: 76.51, T_B: -0.0015, nu_C: 107.819, T_C: -0.1119,
          nu_D: 127.625, T_D: 0.0184, nu_E: 193.63}
signal: {model: turning_point}
sweep:
  experiment.stokes: [I, IQUV]
