"""Programs: which pairs to contract and what to return, for any kind of array."""
