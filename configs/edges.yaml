# The EDGES low-band spectrum, fitted as Bowman et al. (2018) did. `hpcsig init edges` is robust.
#
# Download figure1_plotdata.csv from http://loco.lab.asu.edu/edges/edges-data-release/ into
# $HPCSIG_DATA/edges, or point data.file at it. Then:
#
#   hpcsig run configs/edges.yaml -o results/edges
data:
  file: ${HPCSIG_DATA}/edges/figure1_plotdata.csv
  columns:
    frequency: "Frequency [MHz]"
    temperature: "a: Tsky [K]"
    weight: Weight
    skip: [3, 4, 5, 6]           # the paper's residuals and models
  noise: 0.025                   # K; the file has no errors
  band: [50, 100]

foreground:
  basis: {kind: edges_physical}  # or {kind: polynomial, terms: 5}, {kind: linlog, terms: 5}

signal:
  model: flattened_gaussian
  priors:
    A: {uniform: [-2, 0]}
    nu0: {uniform: [60, 90]}
    w: {uniform: [1, 40]}
    tau: {uniform: [0.01, 30]}
