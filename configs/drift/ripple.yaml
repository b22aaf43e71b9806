# Blind fits of data with a ripple that the fit does not model. The validation varies its size.
#
#   hpcsig coverage configs/drift/ripple.yaml -o results/drift/ripple
experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  site: {latitude: -26.714778, longitude: 116.605528}
  lst: {bins: 12}
  beam:
    file: ${HPCSIG_DATA}/instruments/beams/edges_low_feko.txt.gz
    rotation: -6
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
components:
  ripple:
    basis: {kind: sinusoid, period: 12.5, prior_std: 0.004}
    fitted: false
signal: {model: flattened_gaussian, training: {curves: 1e5}}
calibration: {realizations: 500}
coverage: {fits: 60, max_steps: 5000}
output: {report: false}
