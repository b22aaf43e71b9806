"""What hpcsig writes: the folder, its lock, checkpoints and results. Private."""
