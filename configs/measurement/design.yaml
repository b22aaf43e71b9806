# The error on A with one dipole and no stages. The validation adds stages and products to it.
#
#   hpcsig run configs/measurement/design.yaml -o results/measurement/design
experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  site: {latitude: 34.0689, longitude: -107.6284}
  lst: {bins: 12}
  beam:
    file: ${HPCSIG_DATA}/measurement/lwa_blade.beamfits
    rotation: 111
  products: [xx]
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {A: -0.5, nu0: 78, w: 19, tau: 2}
  noise_factor: 0                # with the nominal sky too, the width is free of chance
  experiment: {sky: {uncertainty: none, polarization: none}}
signal: {model: flattened_gaussian, training: {curves: 1e5}}
calibration: {realizations: 0}
output: {report: false}
