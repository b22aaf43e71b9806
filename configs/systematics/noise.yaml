# Blind fits with a fitted noise level
#
#   hpcsig coverage noise.yaml -o results/noise
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  noise_scale: {log_uniform: [0.5, 2]}
signal: {model: flattened_gaussian}
