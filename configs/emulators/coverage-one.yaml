# A thousand blind globalemu fits of one spectrum, with 25 mK of noise and five foreground terms
#
#   hpcsig coverage configs/emulators/coverage-one.yaml -o results/emulators/coverage-one
data:
  file: ${HPCSIG_DATA}/emulators/problems/ge_a1/spectrum.csv   # its channels and its foreground
  noise: 0.025
foreground:
  basis: {kind: linlog, terms: 5}
signal:
  model: globalemu
  weights: ${HPCSIG_DATA}/emulators/T_release
coverage: {fits: 1000}
