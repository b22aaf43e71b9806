# Two hundred blind globalemu fits of the paper's 96 spectra
#
#   hpcsig coverage configs/emulators/coverage-96.yaml -o results/emulators/coverage-96
experiment:
  frequencies: {start: 50, stop: 150}
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
signal:
  model: globalemu
  weights: ${HPCSIG_DATA}/emulators/T_release
coverage: {fits: 200}
