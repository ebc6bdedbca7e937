"""What each kind of noise is: its parameters, how to stabilise it and how to invert that."""
