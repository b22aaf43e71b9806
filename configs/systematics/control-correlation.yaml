# A control that must fail: the noise is correlated, and the fit ignores it
#
#   hpcsig coverage control-correlation.yaml -o results/control-correlation
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  true_correlation: [1, 0.55, 0.12]
signal: {model: flattened_gaussian}
