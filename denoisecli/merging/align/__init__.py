"""Finding where each pixel of the base lies in another frame."""
