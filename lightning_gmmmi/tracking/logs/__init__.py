"""An evaluation in a logger: keys, curves and dashboards."""
