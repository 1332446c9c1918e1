"""Records in Confluent's framing: a zero byte, a schema's id in four bytes, and then Avro or JSON."""
