# Spectra that another program made on another sky, fitted with a training set made on Haslam's
experiment:
  site: {latitude: -26.714778, longitude: 116.605528}
  date: 2000-01-01
  lst: {bins: 12}
  beam:
    file: ${HPCSIG_DATA}/instruments/beams/edges_low_feko.txt.gz
    rotation: -6
  sky:
    map: ${HPCSIG_DATA}/sky/haslam408_nside64.fits

data:
  file: ${HPCSIG_DATA}/instruments/blind/gsm2008_signal.npz

signal:
  model: flattened_gaussian
  priors:
    A: {uniform: [-1, 0.5]}
    nu0: {uniform: [60, 90]}
    w: {uniform: [5, 30]}
    tau: {uniform: [0.1, 10]}
