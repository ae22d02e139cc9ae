"""Grafana dashboards, built with Grafana's foundation SDK."""
