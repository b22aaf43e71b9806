# The error on A, by the number of time bins and the sky's uncertainty
#
#   hpcsig sweep configs/drift/design.yaml -o results/drift/design
experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  site: {latitude: -26.714778, longitude: 116.605528}
  beam:
    file: ${HPCSIG_DATA}/instruments/beams/edges_low_feko.txt.gz
    rotation: -6
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
data:
  truth: {A: -0.5, nu0: 78, w: 19, tau: 2}
  noise_factor: 0                # with the nominal sky too, the width is free of chance
  experiment: {sky: {uncertainty: none}}
signal: {model: flattened_gaussian, training: {curves: 1e5}}
calibration: {realizations: 0}
sweep:
  experiment.sky.uncertainty:
    - none
    - [0.02, 0.02, 0.02, 0.02, 0.01, 0.01, 0.01]
    - default
    - [0.4, 0.4, 0.4, 0.4, 0.2, 0.2, 0.2]
  experiment.lst.bins: [1, 2, 4, 12, 24]
