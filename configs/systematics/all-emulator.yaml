# All four systematics at once, with an emulator for the signal
#
#   hpcsig coverage all-emulator.yaml -o results/all-emulator
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
  frequencies: {start: 50, stop: 150, step: 2}
  hours: 50
  gain_scatter: [0.02, 0.002]
data:
  noise_scale: {log_uniform: [0.5, 2]}
  correlation: [1, 0.55, 0.12]
components:
  ripple:
    basis: {kind: sinusoid, period: {uniform: [5, 30]}, prior_std: 0.05}
signal:
  model: globalemu
  weights: ${HPCSIG_DATA}/emulators/T_release
coverage: {fits: 50}
