"""Independent Metropolis-Hastings chains: their step, warm-up and stopping rule."""
