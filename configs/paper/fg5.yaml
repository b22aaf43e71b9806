# The paper's case FG5, on the Haslam map
#
#   hpcsig run configs/paper/fg5.yaml -o results/paper/fg5
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {A: -0.7555, nu0: 84.9531, w: 9.383, tau: 0.235}
signal: {model: flattened_gaussian}
