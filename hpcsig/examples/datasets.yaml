# Two antennas in one fit, at two sites and in two bands, under one unknown sky
#
#   hpcsig run datasets.yaml -o results/datasets
#   hpcsig forecast datasets.yaml -o results/datasets-forecast
#
# Each data set has its own data, experiment, foreground and components. These two have equal sky
# sections, as both take the default, so they see the same sky.
datasets:
  south:
    experiment:
      frequencies: {start: 50, stop: 100, step: 2}
      hours: 400
      site: {latitude: -26.7}
      lst: {bins: 6}
    # data: {file: south.gsh5}   # or measured spectra
  north:
    experiment:
      frequencies: {start: 60, stop: 120, step: 2.5}
      hours: 400
      site: {latitude: 38.4}
      lst: {bins: 6}
      beam: {fwhm_mean: [80, -15, 0]}

data:
  truth: {A: -0.5, nu0: 78, w: 19, tau: 3}

signal:
  model: flattened_gaussian
  priors:
    A: {uniform: [-1, -0.1]}
    nu0: {uniform: [60, 90]}
    w: {uniform: [1, 30]}
    tau: {uniform: [0.1, 10]}
