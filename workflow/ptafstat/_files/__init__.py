"""Files in and out: users' timing data, noise models and tables, and the project's own."""
