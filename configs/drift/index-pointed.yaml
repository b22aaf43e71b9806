# The same for the paper's instrument
#
#   hpcsig coverage configs/drift/index-pointed.yaml -o results/drift/index-pointed
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  experiment: {sky: {spectral_index: -2.51}}
signal: {model: flattened_gaussian}
calibration: {realizations: 1000}
coverage: {fits: 100, max_steps: 2000}
