# The whole measurement: two feeds under a polarised sky, with the ionosphere, ground and loss
#
#   hpcsig run measurement.yaml -o results/measurement
#
# It uses the built-in sky and dual dipole. Units are K, MHz, degrees and hours. Each stage is
# uncertain by default; give it `uncertainty: none` to take it as known.
seed: 1

experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  hours: 800
  site: {latitude: 34.07, longitude: -107.63, horizon: 3}
  lst: {bins: 4}
  products: [xx, yy, re_xy]      # at each time. A solver's fields give im_xy too
  # beam: {file: antenna.ffe, y_feed: turned, rotation: 111}
  sky:
    map: analytic
    polarization: {fraction: 0.001, faraday_depth: 1}   # a random sky, with depths in rad/m^2
    # polarization: {from_map: true, faraday_depth: 0.1}    # or the Q and U of `map`
  ionosphere: default            # or {optical_depth: 0.015, temperature: 470, plasma_frequency: 6.35}
  ground: {temperature: 300, horizon_temperature: 280}
  loss: {efficiency: 0.95, temperature: 290}            # or a table of frequency and efficiency
  receiver_temperature: 300

data:
  truth: {A: -0.5, nu0: 78, w: 19, tau: 3}
  # experiment: {ionosphere: {optical_depth: 0.03}}     # a true ionosphere unlike the fit's

signal:
  model: flattened_gaussian
  priors:
    A: {uniform: [-1, -0.1]}
    nu0: {uniform: [60, 90]}
    w: {uniform: [1, 30]}
    tau: {uniform: [0.1, 10]}
