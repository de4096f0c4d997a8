"""The two producers behind `sensor_node`, live and playback. They yield the same records."""
