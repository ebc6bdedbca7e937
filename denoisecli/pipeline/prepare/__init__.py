"""What is done to a picture before its noise is measured: padding, mosaics and defects."""
