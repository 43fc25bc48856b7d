"""The loop, its four hooks, the state that they read, and the barriers."""
