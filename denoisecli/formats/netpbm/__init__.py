"""The Netpbm family."""
