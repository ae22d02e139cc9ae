"""Kafka's messages and record batches, and all that is taken from aiokafka's internals."""
