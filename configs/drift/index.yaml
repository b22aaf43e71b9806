# Fits that take the sky as known, when the true spectral index is 0.01 off
#
#   hpcsig coverage configs/drift/index.yaml -o results/drift/index
experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  site: {latitude: -26.714778, longitude: 116.605528}
  lst: {bins: 12}
  beam:
    file: ${HPCSIG_DATA}/instruments/beams/edges_low_feko.txt.gz
    rotation: -6
    uncertainty: {rotation: 1, tilt: 0.5, frequency_scale: 0.005}
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
    uncertainty: none
data:
  experiment: {sky: {spectral_index: -2.51}}
signal: {model: flattened_gaussian}
calibration: {realizations: 1000}
coverage: {fits: 100, max_steps: 2000}
