# Blind fits of two antennas at two sites, on different grids, under one unknown sky
#
#   hpcsig coverage configs/datasets/coverage.yaml -o results/datasets/coverage
datasets:
  south:
    experiment:
      frequencies: {start: 50, stop: 100, step: 2}
      hours: 400
      site: {latitude: -26.714778, longitude: 116.605528}
      lst: {bins: 6}
      beam: {file: "${HPCSIG_DATA}/instruments/beams/edges_low_feko.txt.gz", rotation: -6}
      sky: &sky {map: "${HPCSIG_DATA}/sky/haslam408_nside64.fits"}
  north:
    experiment:
      frequencies: {start: 57, stop: 117, step: 2.5}
      hours: 400
      site: {latitude: 38.4}
      lst: {bins: 4}
      sky: *sky
signal: {model: flattened_gaussian}
sampler: {chains: 16}
coverage: {fits: 500}
