"""Restoring a lost Redis from Kafka."""
