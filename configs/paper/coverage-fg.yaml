# A thousand blind flattened-Gaussian fits, which the paper does not have
#
#   hpcsig coverage configs/paper/coverage-fg.yaml -o results/paper/coverage-fg
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
signal: {model: flattened_gaussian}
coverage: {fits: 1000}
