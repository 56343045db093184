"""The one TOML file: its models, loading and error messages."""
