"""DNG, and the raw files of camera makers."""
