"""What changes the spectra beside the foreground and the signal."""
