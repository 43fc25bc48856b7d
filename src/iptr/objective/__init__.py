"""The user's functions: the feasibility guard, the counts, and differences."""
