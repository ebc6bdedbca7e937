"""Many frames of one scene into one picture: `burst.py` has the steps."""
