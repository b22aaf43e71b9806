# Sixteen models of the EDGES spectrum, ranked: four foregrounds, a ripple or not, a signal or not
#
# Download figure1_plotdata.csv from http://loco.lab.asu.edu/edges/edges-data-release/ into
# $HPCSIG_DATA/edges, or point data.file at it. Then:
#
#   hpcsig sweep edges_models.yaml -o results/edges_models --processes 2
data:
  file: ${HPCSIG_DATA}/edges/figure1_plotdata.csv
  columns:
    frequency: "Frequency [MHz]"
    temperature: "a: Tsky [K]"
    weight: Weight
    skip: [3, 4, 5, 6]           # the paper's residuals and models
  noise: {log_uniform: [0.005, 0.2]}   # K; the file has no errors, so they are fitted
  band: [50, 100]

# robust: true                         # let every model allow for what nobody modelled

sweep:
  foreground.basis:                    # an evidence needs proper priors
    - {kind: edges_physical, prior_std: 1e4}
    - {kind: linlog, terms: 5, prior_std: 1e4}
    - {kind: linlog, terms: 6, prior_std: 1e4}
    - {kind: linlog, terms: 7, prior_std: 1e4}
  components:
    - {}
    - ripple:
        basis: {kind: sinusoid, period: {uniform: [5, 30]}, prior_std: 0.1}
  signal:
    - model: none
    - model: flattened_gaussian
      training: {curves: 1e5}
      priors:
        A: {uniform: [-2, 0]}
        nu0: {uniform: [60, 90]}
        w: {uniform: [1, 40]}
        tau: {uniform: [0.01, 30]}
