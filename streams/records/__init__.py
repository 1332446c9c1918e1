"""The records on the topics: their fields, their JSON and their schemas."""
