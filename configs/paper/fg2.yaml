# The paper's case FG2, on the Haslam map
#
#   hpcsig run configs/paper/fg2.yaml -o results/paper/fg2
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {A: -0.4364, nu0: 68.309, w: 18.006, tau: 7.67}
signal: {model: flattened_gaussian}
