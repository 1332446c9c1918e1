"""What `up` and `demo` run: an embedded broker and Redis, and a simulated panel."""
