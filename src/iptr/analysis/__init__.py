"""What is asked of a point afterwards."""
