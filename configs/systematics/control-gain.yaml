# A control that must fail: the gain is uncertain, and the fit ignores it
#
#   hpcsig coverage control-gain.yaml -o results/control-gain
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  experiment: {gain_scatter: [0.02, 0.002]}
signal: {model: flattened_gaussian}
