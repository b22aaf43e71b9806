# Six seasons of the EDGES low-band spectrum, which must all hold the same signal
#
#   hpcsig sweep configs/robust/seasons.yaml -o results/robust/seasons
data:
  noise_scale: {log_uniform: [0.3, 5]}   # the files' errors are rough
foreground:
  basis: {kind: edges_physical}
signal:
  model: flattened_gaussian
  training: {curves: 1e4}
  priors:
    A: {uniform: [-2, 0]}
    nu0: {uniform: [60, 90]}
    w: {uniform: [1, 40]}
    tau: {uniform: [0.01, 30]}
robust: true
sweep:
  data.file:
    - ${HPCSIG_DATA}/edges/seasons/1.npz
    - ${HPCSIG_DATA}/edges/seasons/2.npz
    - ${HPCSIG_DATA}/edges/seasons/3.npz
    - ${HPCSIG_DATA}/edges/seasons/4.npz
    - ${HPCSIG_DATA}/edges/seasons/5.npz
    - ${HPCSIG_DATA}/edges/seasons/6.npz
