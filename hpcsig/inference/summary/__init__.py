"""What draws and residuals say: convergence, intervals, limits and goodness of fit."""
