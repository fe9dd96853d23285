"""The Lightning side: hooks, collecting latents, and background jobs. It holds no statistics."""
