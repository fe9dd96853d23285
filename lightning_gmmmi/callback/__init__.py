"""Lightning only: hooks, ranks, monitors and checkpoint state. It holds no statistics."""
