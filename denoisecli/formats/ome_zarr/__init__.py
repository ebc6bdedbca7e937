"""OME-Zarr: a folder of chunks, which is never read whole."""
