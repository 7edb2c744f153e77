"""What a live run shows: the terminal and the page while it runs, and its report afterwards."""
