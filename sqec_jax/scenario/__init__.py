"""What the user describes: the machine, the QEC settings and the jobs."""
