"""An evaluation in a logger: keys, dashboards and summaries."""
