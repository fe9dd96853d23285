"""The subcommands of `lightning-gmmmi`, each with a `run`."""
