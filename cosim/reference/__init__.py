"""The scenario format as the declarations give it: a JSON Schema, and a reference made from that."""
