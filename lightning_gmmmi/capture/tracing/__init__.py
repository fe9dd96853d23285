"""What a model computes on one batch, as a graph that can be searched and replayed in part."""
