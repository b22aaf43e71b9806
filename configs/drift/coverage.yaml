# A thousand blind drift-scan fits, each with its own sky and beam
#
#   hpcsig coverage configs/drift/coverage.yaml -o results/drift/coverage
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
signal: {model: flattened_gaussian}
coverage: {fits: 1000}
