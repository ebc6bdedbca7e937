"""Pictures, scenes, tiles, colour and resampling."""
