"""The sketchd service. Its public interface is its commands, YAML, metrics and routes."""
