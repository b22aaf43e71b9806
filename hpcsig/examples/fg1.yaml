# The paper's first flattened-Gaussian case, simulated on the built-in sky
#
#   hpcsig run fg1.yaml -o results/fg1
#
# Units are K, MHz, degrees and hours. `hpcsig init tp1` shows more of the keys.
seed: 1

experiment:
  frequencies: {start: 50, stop: 100, step: 1}
  hours: 800

data:
  truth: {A: -0.3893, nu0: 79.914, w: 10.295, tau: 0.712}

signal:
  model: flattened_gaussian
  priors:                        # also normal, log_uniform and fixed
    A: {uniform: [-1, -0.1]}
    nu0: {uniform: [60, 90]}
    w: {uniform: [1, 30]}
    tau: {exponential: 1}
