# A drift scan under an uncertain sky, simulated with the built-in sky and beam
#
#   hpcsig run drift.yaml -o results/drift
#
# Units are K, MHz, degrees and hours. The numbers of foreground modes and of training curves
# follow from the problem.
seed: 1

experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  hours: 800                     # shared equally among the spectra
  site: {latitude: -26.714778, longitude: 116.605528}   # also body: moon, and horizon
  date: 2026-01-01               # for precession
  lst: {bins: 12}                # or instants [0, 1.5], or ranges [[22, 2], [2, 6]]; or gha; or times
  beam:                          # a dual dipole under a Gaussian of uncertain width
    fwhm_mean: [70, -20, 0]
    fwhm_scatter: [1, 0.5, 0.5]
  # beam:                        # or your own, from FEKO, CST, HFSS, pyuvdata, EDGES, HDF5 or npz
  #   file: antenna.ffe
  #   rotation: -6               # the compass azimuth of the file's azimuth 0
  #   variants: [wet_soil.ffe, dry_soil.ffe]
  #   uncertainty: {rotation: 1, tilt: 0.5, frequency_scale: 0.005}
  sky:
    map: analytic                # or the path of a HEALPix map at 408 MHz
    spectral_index: -2.5         # or the path of a map of it
    cmb: 2.725
    uncertainty: [0.2, 0.2, 0.2, 0.2, 0.1, 0.1, 0.1]    # or none

data:
  truth: {A: -0.5, nu0: 78, w: 19, tau: 3}
  # experiment: {sky: {spectral_index: -2.53, uncertainty: none}}   # a true sky unlike the fit's
  # file: spectra.gsh5           # or measured spectra

# robust: true                   # for measured spectra: allow for what nobody modelled

signal:
  model: flattened_gaussian
  priors:
    A: {uniform: [-1, -0.1]}
    nu0: {uniform: [60, 90]}
    w: {uniform: [1, 30]}
    tau: {uniform: [0.1, 10]}
