"""Prometheus's remote-read protocol, by which all of PromQL can ask about the past."""
