"""From a picture to its noise model, in one pass forwards. Start at `measure`."""
