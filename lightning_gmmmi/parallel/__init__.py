"""Jobs, and the workers that run them. It knows nothing of what a task computes."""
