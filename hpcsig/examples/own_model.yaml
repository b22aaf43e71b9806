# Your own signal model: three tanh steps in own_model.py, on simulated data
#
#   hpcsig run own_model.yaml -o results/own_model
#
# A config that names a Python file runs the code in it.
experiment:
  frequencies: {start: 40, stop: 200, step: 2}

data:
  truth: {depth: -0.15, z_coupling: 20, z_heating: 13, z_reionization: 8}

signal:
  model: own_model.py:tanh_signal
  vectorized: true               # it takes (n, 1) arrays; leave this out for a scalar function
  units: {depth: K}
  priors:
    depth: {uniform: [-0.3, -0.05]}
    z_coupling: {uniform: [17, 24]}
    z_heating: {normal: [13, 1]}
    z_reionization: {log_uniform: [6.5, 10]}
    emission: {fixed: 0.025}
