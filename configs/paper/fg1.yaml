# The paper's case FG1, on the Haslam map
#
#   hpcsig run configs/paper/fg1.yaml -o results/paper/fg1
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {A: -0.3893, nu0: 79.914, w: 10.295, tau: 0.712}
signal: {model: flattened_gaussian}
