"""From a user's model and batches to rows of latents and factors. Knows no MI."""
