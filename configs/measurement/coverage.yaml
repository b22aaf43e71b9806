# Blind fits of four products, each with its own sky, polarisation, ionosphere, ground and loss
#
#   hpcsig coverage configs/measurement/coverage.yaml -o results/measurement/coverage
experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  site: {latitude: 34.0689, longitude: -107.6284}
  lst: {bins: 12}
  beam:
    file: ${HPCSIG_DATA}/measurement/lwa_blade.beamfits
    rotation: 111
  products: [xx, yy, re_xy, im_xy]
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
    polarization: default
  ionosphere: default
  ground: {shortfall: true}
  loss: {efficiency: 0.95}
  receiver_temperature: 300
signal: {model: flattened_gaussian}
coverage: {fits: 500}
