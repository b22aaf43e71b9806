"""The simulated experiment: sky, beam, Stokes response and radiometer noise. Private."""
