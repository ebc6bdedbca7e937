"""A folder for each method, loaded by `catalogue` only when used."""
