"""The feasible set: read from the user's arguments, and in the form that the loop sees."""
