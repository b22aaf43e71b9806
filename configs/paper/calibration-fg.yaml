# The flattened-Gaussian linear fits: their calibration, and the training sets' RMS spectra
#
#   hpcsig calibrate configs/paper/calibration-fg.yaml -o results/paper/calibration-fg
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
signal: {model: flattened_gaussian}
calibration: {realizations: 5000}
