"""From the user's rows and bounds to A x = b with a strictly feasible start. It never calls f."""
