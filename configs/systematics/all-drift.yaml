# All four systematics at once, in a drift scan under an uncertain sky
#
#   hpcsig coverage all-drift.yaml -o results/all-drift
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
  frequencies: {start: 50, stop: 100, step: 2}
  site: {latitude: -26.714778, longitude: 116.605528}
  lst: {bins: 6}
  gain_scatter: [0.02, 0.002]
data:
  noise_scale: {log_uniform: [0.5, 2]}
  correlation: [1, 0.55, 0.12]
components:
  ripple:
    basis: {kind: sinusoid, period: {uniform: [5, 30]}, prior_std: 0.05}
signal: {model: flattened_gaussian}
coverage: {fits: 200}
