"""Video files, through the ffmpeg program: frames out of one, and into a copy of it."""
