"""How a component declares its parameters once, for its constructor, its TOML keys, its checks and its docs."""
