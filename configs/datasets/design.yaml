# What limits the EDGES low-band antenna, and how long it needs for an error of 10 mK on A
#
#   hpcsig forecast configs/datasets/design.yaml -o results/datasets/design
experiment:
  frequencies: {start: 50, stop: 100, step: 2}
  site: {latitude: -26.714778, longitude: 116.605528, horizon: 5}
  lst: [0, 4, 8, 12, 16, 20]
  beam:
    file: ${HPCSIG_DATA}/instruments/beams/edges_low_feko.txt.gz
    rotation: -6
    uncertainty: {frequency_scale: 0.005}
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits
  gain_scatter: [0.01, 0.001]
  ground: {temperature: 300}
  ionosphere: default
components:
  cable: {basis: {kind: sinusoid, period: 12.5, prior_std: 0.02}}
data:
  truth: {A: -0.5, nu0: 78, w: 19, tau: 5}
signal:
  model: flattened_gaussian
  priors:
    A: {uniform: [-1, -0.1]}
    nu0: {uniform: [60, 90]}
    w: {uniform: [1, 30]}
    tau: {uniform: [0.1, 10]}
forecast: {target: {A: 0.01}}
