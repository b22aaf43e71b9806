# The paper's FG1 under an uncertain sky, when the true spectral index is 0.03 off
#
#   hpcsig run configs/drift/fg1.yaml -o results/drift/fg1
experiment:
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
    uncertainty: default
data:
  truth: {A: -0.3893, nu0: 79.914, w: 10.295, tau: 0.712}
  experiment: {sky: {spectral_index: -2.53, uncertainty: none}}
signal: {model: flattened_gaussian}
