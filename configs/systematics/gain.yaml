# Blind fits with an uncertain gain
#
#   hpcsig coverage gain.yaml -o results/gain
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
  gain_scatter: [0.02, 0.002]
signal: {model: flattened_gaussian}
