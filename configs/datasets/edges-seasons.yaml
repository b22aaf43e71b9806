# Six seasons of the EDGES low-band spectrum, each with its own foreground and noise level
#
#   hpcsig run configs/datasets/edges-seasons.yaml -o results/datasets/edges-seasons
datasets:
  season1: &season
    data: &data
      file: ${HPCSIG_DATA}/edges/seasons/1.npz
      noise_scale: {log_uniform: [0.3, 5]}
    foreground: {basis: {kind: edges_physical}}
  season2: {<<: *season, data: {<<: *data, file: "${HPCSIG_DATA}/edges/seasons/2.npz"}}
  season3: {<<: *season, data: {<<: *data, file: "${HPCSIG_DATA}/edges/seasons/3.npz"}}
  season4: {<<: *season, data: {<<: *data, file: "${HPCSIG_DATA}/edges/seasons/4.npz"}}
  season5: {<<: *season, data: {<<: *data, file: "${HPCSIG_DATA}/edges/seasons/5.npz"}}
  season6: {<<: *season, data: {<<: *data, file: "${HPCSIG_DATA}/edges/seasons/6.npz"}}
signal:
  model: flattened_gaussian
  priors:
    A: {uniform: [-2, 0]}
    nu0: {uniform: [60, 90]}
    w: {uniform: [1, 40]}
    tau: {uniform: [0.01, 30]}
