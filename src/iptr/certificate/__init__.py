"""What holds at a point, judged from the problem, the objective and multipliers. It knows nothing of the loop."""
