"""A simulated RealSense L515 and the scenes it moves through."""
