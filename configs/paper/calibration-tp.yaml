# The turning-point linear fits: their calibration, and the training sets' RMS spectra
#
#   hpcsig calibrate configs/paper/calibration-tp.yaml -o results/paper/calibration-tp
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
signal: {model: turning_point}
calibration: {realizations: 5000}
