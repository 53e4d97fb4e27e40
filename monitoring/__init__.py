"""The generator of the Grafana dashboard that the chart ships."""
