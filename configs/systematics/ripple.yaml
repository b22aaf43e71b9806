# Blind fits with a ripple of unknown period
#
#   hpcsig coverage ripple.yaml -o results/ripple
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
components:
  ripple:
    basis: {kind: sinusoid, period: {uniform: [5, 30]}, prior_std: 0.05}
signal: {model: flattened_gaussian}
