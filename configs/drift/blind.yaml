# Spectra that another program made on other skies, fitted with a training set made on Haslam's
#
#   hpcsig sweep configs/drift/blind.yaml -o results/drift/blind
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
signal: {model: flattened_gaussian}
sweep:
  data.file:
    - ${HPCSIG_DATA}/instruments/blind/gsm2008_signal.npz
    - ${HPCSIG_DATA}/instruments/blind/gsm2016_signal.npz
    - ${HPCSIG_DATA}/instruments/blind/gsm2008_null.npz
