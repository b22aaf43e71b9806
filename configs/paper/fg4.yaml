# The paper's case FG4, on the Haslam map
#
#   hpcsig run configs/paper/fg4.yaml -o results/paper/fg4
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {A: -0.555, nu0: 67.3, w: 25.59, tau: 0.638}
signal: {model: flattened_gaussian}
