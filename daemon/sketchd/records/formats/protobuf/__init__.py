"""Protobuf: schemas from the registry, Google's library as the reference, and a faster picker."""
