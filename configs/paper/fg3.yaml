# The paper's case FG3, on the Haslam map
#
#   hpcsig run configs/paper/fg3.yaml -o results/paper/fg3
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {A: -0.5514, nu0: 88.8242, w: 8.57, tau: 3.202}
signal: {model: flattened_gaussian}
