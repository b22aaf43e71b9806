# Blind fits of data whose ionosphere another program made, with other statistics than the fit's
#
#   hpcsig coverage configs/measurement/ionosphere.yaml -o results/measurement/ionosphere
experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  site: {latitude: -26.714778, longitude: 116.605528}
  lst: {bins: 12}
  beam:
    file: ${HPCSIG_DATA}/instruments/beams/edges_low_feko.txt.gz
    rotation: -6
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
  ionosphere: default
data:
  experiment: {ionosphere: none}
components:
  unknown:
    training: {file: "${HPCSIG_DATA}/worlds/ionosphere.npz"}
    fitted: false
signal: {model: flattened_gaussian, training: {curves: 1e5}}
calibration: {realizations: 500}
coverage: {fits: 200}
output: {report: false}
