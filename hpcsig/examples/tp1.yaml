# The paper's first turning-point case, simulated on the built-in sky
#
#   hpcsig run tp1.yaml -o results/tp1
#
# Units are K, MHz, degrees and hours. Only signal.model is required; the rest shows the defaults.
seed: 1

experiment:
  frequencies: {start: 10, stop: 200, step: 1}
  hours: 800
  pointings: [[0, 90], [0, -90], [120, 45], [240, -45]]   # Galactic l and b
  rotation_angles: 6
  stokes: IQUV
  sky: {map: analytic}           # or the path of a HEALPix map at 408 MHz
  beam:                          # Legendre coefficients of the FWHM over the band
    fwhm_mean: [70, -20, 0]
    fwhm_scatter: [1, 0.5, 0.5]

data:                            # leave the truth out to draw it from the prior
  truth: {nu_A: 24, T_A: -0.056, nu_B: 76.51, T_B: -0.0015, nu_C: 107.819, T_C: -0.1119,
          nu_D: 127.625, T_D: 0.0184, nu_E: 193.63}

signal:
  model: turning_point
  training: {curves: 1e5}

foreground:
  training: {curves: 1000}

calibration: {realizations: 5000}
sampler: {chains: 64, rhat: 1.01, min_ess: 2000}

# For `hpcsig sweep`:
# sweep: {experiment.hours: [800, 4000, 20000, 100000]}
