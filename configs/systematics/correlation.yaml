# Blind fits with correlated noise
#
#   hpcsig coverage correlation.yaml -o results/correlation
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  correlation: [1, 0.55, 0.12]
signal: {model: flattened_gaussian}
