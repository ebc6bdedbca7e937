"""One file's way from bytes to bytes. `steps.denoise_picture` is the middle of it."""
