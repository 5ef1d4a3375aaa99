"""A folder of recordings: pairing its files, cleaning them in parallel, and keeping track of what is done."""
