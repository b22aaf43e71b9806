# A control that must fail: the noise is half as large again as the fits assume
#
#   hpcsig coverage configs/paper/coverage-control.yaml -o results/paper/coverage-control
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
signal: {model: flattened_gaussian}
data: {noise_factor: 1.5}
coverage: {fits: 1000}
