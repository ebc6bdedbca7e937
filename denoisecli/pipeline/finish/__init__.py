"""What is done to a method's result: the control step, masks and maps."""
