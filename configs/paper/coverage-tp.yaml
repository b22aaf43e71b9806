# A thousand blind turning-point fits, which the paper does not have
#
#   hpcsig coverage configs/paper/coverage-tp.yaml -o results/paper/coverage-tp
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
signal: {model: turning_point}
coverage: {fits: 1000}
