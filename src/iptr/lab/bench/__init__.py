"""What `iptr bench` runs: iptr and its peers, each in a process of its own. None of it is public API."""
