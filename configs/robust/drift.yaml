# Blind robust fits of a drift scan. The validation adds each kind of systematic in turn.
#
#   hpcsig coverage configs/robust/drift.yaml -o results/robust/clean
experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  site: {latitude: -26.714778, longitude: 116.605528}
  lst: {bins: 12}
  beam:
    file: ${HPCSIG_DATA}/instruments/beams/edges_low_feko.txt.gz
    rotation: -6
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
signal: {model: flattened_gaussian, training: {curves: 1e4}}
robust: true
calibration: {realizations: 1000}
coverage: {fits: 200}
output: {report: false}
