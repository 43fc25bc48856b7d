"""What calls the solver, many times or on a problem made from the user's."""
