"""The paper's steps over a team: train, calibrate, start and sample. Private."""
